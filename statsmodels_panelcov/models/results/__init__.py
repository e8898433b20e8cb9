"""Results, prediction and summaries."""

from ..._saving import former_names

__getattr__ = former_names(__name__)
