"""Panel, clustered and HAC standard errors, and panel models, for statsmodels."""

from ._errors import PanelCovError, PanelCovWarning, UnsupportedModelError

__version__ = "0.1.0"

__all__ = ["PanelCovError", "PanelCovWarning", "UnsupportedModelError"]
