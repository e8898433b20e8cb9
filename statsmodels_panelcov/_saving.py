"""How this package's objects are saved, and how those of every earlier format are opened.

A saved file names one function, `restore`, and gives it the name of a class. The rest is plain
data: the object's attributes. So `restore` must stay here, and classes may move.

Format 1 named classes by their modules. An attribute that a later format added has a default on
its class, which is all the migration that older files need.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

from ._errors import PanelCovError

#: The layout of the attributes that this package saves.
FORMAT = 2

#: Each class that is saved: its module, and the one that format 1 names if that is another.
CLASSES: dict[str, tuple[str, str | None]] = {
    "PooledOLS": ("models.estimators.pooled", "models.linear"),
    "FixedEffects": ("models.estimators.fixed_effects", "models.linear"),
    "Between": ("models.estimators.between", "models.linear"),
    "FirstDifference": ("models.estimators.first_difference", "models.linear"),
    "RandomEffects": ("models.estimators.random_effects", "models.linear"),
    "HausmanTaylor": ("models.estimators.hausman_taylor", "models.linear"),
    "MeanGroup": ("models.estimators.mean_group", "models.heterogeneous"),
    "FamaMacBeth": ("models.estimators.fama_macbeth", "models.heterogeneous"),
    "VariableCoefficients": ("models.estimators.variable_coefficients", "models.heterogeneous"),
    "PanelGLS": ("models.estimators.panel_gls", "models.gls"),
    "DynamicGMM": ("models.estimators.dynamic_gmm", "models.gmm"),
    "FixedEffectsGLM": ("models.estimators.fixed_effects_glm", None),
    "PraisWinsten": ("models.estimators.prais_winsten", None),
    "GLMResults": ("models.results.glm", None),
    "PanelResults": ("models.results.base", "models.results"),
    "PanelResultsWrapper": ("models.results.base", "models.results"),
    "AverageResults": ("models.results.groupwise", "models.heterogeneous"),
    "SeparateResults": ("models.results.groupwise", "models.heterogeneous"),
    "GMMResults": ("models.results.gmm", "models.gmm"),
    "HypothesisTest": ("inference.outcome", None),
    "WildBootstrapTest": ("inference.wild", None),
    "Leverage": ("inference.leverage", None),
    "Diagnosis": ("diagnostics.advice", None),
    "Comparison": ("diagnostics.comparison", None),
    "Summary": ("plugin.notes", None),
    "Summary2": ("plugin.notes", None),
}


class Saved:
    """Makes a class of `CLASSES` pickle through `restore`."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (saved_name(type(self)), FORMAT, False), state_of(self)


def saved_name(kind: type) -> str | type:
    """Return what stands for a class in a file. One from outside the package stands for itself."""
    ours = kind.__name__ in CLASSES and kind.__module__.startswith(f"{__package__}.")
    return kind.__name__ if ours else kind


def state_of(one: Any) -> Any:
    """Return the attributes that an object wants saved."""
    own = getattr(type(one), "__getstate__", None)
    return own(one) if own else vars(one)


def restore(kind: str | type, version: int, robust: bool = True) -> Any:
    """Make the empty object that pickle fills. `robust` results carry one of our covariances."""
    if version > FORMAT:
        raise PanelCovError(
            f"These results were saved in format {version} by a later release of "
            f"statsmodels-panelcov, and this one reads up to {FORMAT}. Upgrade it."
        )
    found = find_class(kind) if isinstance(kind, str) else kind
    if robust:
        found = importlib.import_module(".plugin.results", __package__).robust_class(found)
    return object.__new__(found)


def find_class(name: str) -> Any:
    """Import a class of `CLASSES`."""
    return getattr(importlib.import_module(f".{CLASSES[name][0]}", __package__), name)


def former_names(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` by which a module gives the classes that format 1 seeks in it."""

    def find(name: str) -> Any:
        if name not in CLASSES or module != f"{__package__}.{CLASSES[name][1]}":
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return find_class(name)

    return find


def answer_for_former_modules() -> None:
    """Stand in for the modules that format 1 names and that no longer exist."""
    for path in {former for _, former in CLASSES.values() if former} - {"models.results"}:
        module = ModuleType(f"{__package__}.{path}")
        vars(module)["__getattr__"] = former_names(module.__name__)
        sys.modules.setdefault(module.__name__, module)
