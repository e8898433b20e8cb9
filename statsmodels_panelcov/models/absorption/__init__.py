"""Effects removed from columns, counted and recovered, on arrays alone."""
