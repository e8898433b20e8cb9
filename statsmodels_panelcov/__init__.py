"""Panel, clustered and HAC standard errors, and panel models, for statsmodels.

Importing the package registers its covariance types with statsmodels.
"""

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import PanelCovError, PanelCovWarning, UnsupportedModelError
from .covariance.cluster import meatCL, vcovCL
from .covariance.conley import vcovConley
from .covariance.hac import NeweyWest, kernHAC, meatHAC, vcovHAC, weave
from .covariance.hc import meatHC, vcovHC
from .covariance.long_run import bwAndrews, bwNeweyWest, lrvar
from .covariance.millo import vcovBK, vcovDC, vcovG, vcovNW, vcovSCC
from .covariance.panel import meatPC, meatPL, vcovPC, vcovPL
from .covariance.parts import bread, estfun, kweights, meat, sandwich, vcovOPG
from .extract.registry import register_model
from .inference.bootstrap import vcovBS
from .inference.jackknife import vcovJK
from .inference.outcome import HypothesisTest
from .inference.wild import wild_bootstrap_test
from .plugin.patch import register, unregister
from .plugin.registry import register_cov_type
from .plugin.robust import robust_results

if TYPE_CHECKING:
    from . import diagnostics
    from .diagnostics.advice import diagnose
    from .diagnostics.comparison import compare
    from .models.gls import PanelGLS
    from .models.gmm import DynamicGMM
    from .models.heterogeneous import FamaMacBeth, MeanGroup, VariableCoefficients
    from .models.linear import (
        Between,
        FirstDifference,
        FixedEffects,
        HausmanTaylor,
        PooledOLS,
        RandomEffects,
    )
    from .models.transforms import between, diff, lag, lead, within

__version__ = "0.1.0"

__all__ = [
    "Between",
    "DynamicGMM",
    "FamaMacBeth",
    "FirstDifference",
    "FixedEffects",
    "HausmanTaylor",
    "HypothesisTest",
    "MeanGroup",
    "NeweyWest",
    "PanelCovError",
    "PanelCovWarning",
    "PanelGLS",
    "PooledOLS",
    "RandomEffects",
    "UnsupportedModelError",
    "VariableCoefficients",
    "between",
    "bread",
    "bwAndrews",
    "bwNeweyWest",
    "compare",
    "diagnose",
    "diagnostics",
    "diff",
    "estfun",
    "kernHAC",
    "kweights",
    "lag",
    "lead",
    "lrvar",
    "meat",
    "meatCL",
    "meatHAC",
    "meatHC",
    "meatPC",
    "meatPL",
    "register",
    "register_cov_type",
    "register_model",
    "robust_results",
    "sandwich",
    "unregister",
    "vcovBK",
    "vcovBS",
    "vcovCL",
    "vcovConley",
    "vcovDC",
    "vcovG",
    "vcovHAC",
    "vcovHC",
    "vcovJK",
    "vcovNW",
    "vcovOPG",
    "vcovPC",
    "vcovPL",
    "vcovSCC",
    "weave",
    "wild_bootstrap_test",
    "within",
]

#: Where the panel models and the diagnostics are. They load on first use, to keep the import quick.
_DEFERRED = (
    *(".models.gls", ".models.gmm", ".models.heterogeneous", ".models.linear"),
    *(".models.transforms", ".diagnostics.advice", ".diagnostics.comparison"),
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for path in _DEFERRED if name in __all__ else ():
            module = importlib.import_module(path, __name__)
            if getattr(getattr(module, name, None), "__module__", None) == module.__name__:
                globals()[name] = getattr(module, name)
            if name in globals():
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register()
