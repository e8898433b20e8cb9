"""Panel, clustered and HAC standard errors, and panel models, for statsmodels.

Importing the package registers its covariance types with statsmodels.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import _catalogue
from ._errors import PanelCovError, PanelCovWarning, UnsupportedModelError
from .covariance.cluster import meatCL, vcovCL
from .covariance.conley import vcovConley
from .covariance.dyadic import vcovDyadic
from .covariance.hac import NeweyWest, kernHAC, meatHAC, vcovHAC, weave
from .covariance.hc import meatHC, vcovHC
from .covariance.ingredients import bread, estfun, kweights, meat, sandwich, vcovOPG
from .covariance.long_run import bwAndrews, bwNeweyWest, lrvar
from .covariance.longitudinal import meatPC, meatPL, vcovPC, vcovPL
from .covariance.millo import vcovBK, vcovDC, vcovG, vcovNW, vcovSCC
from .covariance.scpc import vcovSCPC
from .covariance.shocks import vcovCHS, vcovEWC
from .extract.extractors import register_model
from .inference.bootstrap import vcovBS
from .inference.jackknife import vcovJK
from .inference.outcome import HypothesisTest
from .inference.randomization import randomization_test
from .inference.wild import wild_bootstrap_test
from .plugin.cov_types import register_cov_type
from .plugin.patch import register, unregister
from .plugin.robust import robust_results

if TYPE_CHECKING:
    from . import diagnostics
    from .diagnostics.advice import diagnose
    from .diagnostics.comparison import compare
    from .inference.leverage import leverage
    from .models.estimators.between import Between
    from .models.estimators.common_correlated_effects import CommonCorrelatedEffects
    from .models.estimators.dynamic_gmm import DynamicGMM
    from .models.estimators.fama_macbeth import FamaMacBeth
    from .models.estimators.first_difference import FirstDifference
    from .models.estimators.fixed_effects import FixedEffects
    from .models.estimators.fixed_effects_glm import FixedEffectsGLM
    from .models.estimators.hausman_taylor import HausmanTaylor
    from .models.estimators.mean_group import MeanGroup
    from .models.estimators.panel_gls import PanelGLS
    from .models.estimators.pooled import PooledOLS
    from .models.estimators.prais_winsten import PraisWinsten
    from .models.estimators.random_effects import RandomEffects
    from .models.estimators.variable_coefficients import VariableCoefficients
    from .models.transforms import between, diff, lag, lead, within
    from .reporting.delta import delta_method
    from .reporting.plots import coefplot
    from .reporting.pretrends import pretrend_test
    from .reporting.simultaneous import adjusted_pvalues, simultaneous_conf_int
    from .reporting.stacking import stack

__version__ = "0.3.1"

__all__ = [
    "Between",
    "CommonCorrelatedEffects",
    "DynamicGMM",
    "FamaMacBeth",
    "FirstDifference",
    "FixedEffects",
    "FixedEffectsGLM",
    "HausmanTaylor",
    "HypothesisTest",
    "MeanGroup",
    "NeweyWest",
    "PanelCovError",
    "PanelCovWarning",
    "PanelGLS",
    "PooledOLS",
    "PraisWinsten",
    "RandomEffects",
    "UnsupportedModelError",
    "VariableCoefficients",
    "adjusted_pvalues",
    "between",
    "bread",
    "bwAndrews",
    "bwNeweyWest",
    "coefplot",
    "compare",
    "delta_method",
    "diagnose",
    "diagnostics",
    "diff",
    "estfun",
    "kernHAC",
    "kweights",
    "lag",
    "lead",
    "leverage",
    "lrvar",
    "meat",
    "meatCL",
    "meatHAC",
    "meatHC",
    "meatPC",
    "meatPL",
    "pretrend_test",
    "randomization_test",
    "register",
    "register_cov_type",
    "register_model",
    "robust_results",
    "sandwich",
    "simultaneous_conf_int",
    "stack",
    "unregister",
    "vcovBK",
    "vcovBS",
    "vcovCHS",
    "vcovCL",
    "vcovConley",
    "vcovDC",
    "vcovDyadic",
    "vcovEWC",
    "vcovG",
    "vcovHAC",
    "vcovHC",
    "vcovJK",
    "vcovNW",
    "vcovOPG",
    "vcovPC",
    "vcovPL",
    "vcovSCC",
    "vcovSCPC",
    "weave",
    "wild_bootstrap_test",
    "within",
]

#: These, and the panel models, load on first use, to keep the import quick.
_DEFERRED = {
    **{name: module for name, (module, _) in _catalogue.CLASSES.items()},
    **dict.fromkeys(("between", "diff", "lag", "lead", "within"), "models.transforms"),
    "leverage": "inference.leverage",
    "compare": "diagnostics.comparison",
    "diagnose": "diagnostics.advice",
    "adjusted_pvalues": "reporting.simultaneous",
    "coefplot": "reporting.plots",
    "delta_method": "reporting.delta",
    "pretrend_test": "reporting.pretrends",
    "simultaneous_conf_int": "reporting.simultaneous",
    "stack": "reporting.stacking",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f".{_DEFERRED.get(name, name)}", __name__)
        globals()[name] = getattr(module, name) if name in _DEFERRED else module
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


_catalogue.install()
register()
