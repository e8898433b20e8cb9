"""Which effects a model absorbs."""

from __future__ import annotations

from ..._errors import choose
from ...structure.labels import Labels
from ...structure.panel import Panel

EFFECTS = ("individual", "time", "twoways")


def effect_names(effect: str | None) -> list[str]:
    """Return the sets of effects that `effect` stands for."""
    return ["individual", "time"] if effect == "twoways" else [effect] if effect else []


def effect_labels(panel: Panel, effect: str) -> list[Labels]:
    """Return the units, the periods or both."""
    names = effect_names(choose("effect", effect, EFFECTS))
    return [panel.unit if name == "individual" else panel.period for name in names]
