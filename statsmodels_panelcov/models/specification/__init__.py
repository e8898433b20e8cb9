"""A formula or arrays, and an index, turned into the variables on the fitted rows."""
