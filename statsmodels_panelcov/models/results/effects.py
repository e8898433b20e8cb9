"""The estimated fixed effects, and their standard errors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, choose, flag, listing, suggest, warn
from ..._types import Floats, Ints, Results
from ...structure.ordering import label_order, sorted_by_label
from ..specification.effects import EffectSet
from ..specification.syntax import EffectTerm


def labelled_effects(sets: Sequence[EffectSet], values: list[Floats]) -> dict[str, pd.Series]:
    """Return each set's levels and slopes by name, sorted by label."""
    names = [(name, one.labels) for one in sets for name in one.names]
    return {
        name: sorted_by_label(labels, one)
        for (name, labels), one in zip(names, values, strict=True)
    }


def first_holds_constant(effects: dict[str, pd.Series], levels: list[str]) -> None:
    """Make every set of levels but the first start at zero, without changing their sum."""
    for name in levels[1:]:
        start = effects[name].iloc[0]
        effects[name], effects[levels[0]] = effects[name] - start, effects[levels[0]] + start


def blind_spot(results: Results) -> list[Floats] | None:
    """Return `Effects.blind_spot`, sorted by label. None if all the effects are linked, or if that
    can no longer be found out. It is kept with the results.
    """
    if (
        "_blind" not in vars(results)
        and results._arrays is not None
        and results.model.endog is not None
    ):
        results._blind = None
        if len(getattr(results, "_effects", ())) > 1:
            solver = results.solver()
            if solver.spare or not solver.exact:
                sets = results.model.inputs.effect_sets(results.solution.absorbed)
                found = labelled_effects(sets, solver.blind_spot())
                results._blind = [one.to_numpy() for one in found.values()]
    return vars(results).get("_blind")


def estimated_effects(results: Results, effect: str | None, kind: str, se: bool) -> Any:
    """Return one set's effects, each less a base that `kind` chooses.

    An effect is L(y − Xb) for a linear L, so its variance is σ²·LW⁻¹L' + LX·V·X'L'.
    """
    estimates, se = results._effects, flag("se", se)
    name, kind = _find(results, effect), choose("type", kind, ("level", "dmean", "dfirst"))
    names, terms = list(estimates), [EffectTerm(*term) for term in results._terms]
    own, simple = names.index(name), all(len(t.columns) == 1 and not t.slopes for t in terms)
    if simple and blind_spot(results) is not None and _has_parts(results._blind):
        warn(
            "The data has several parts that share no group, or one set of effects lies within "
            "another. Effects can be compared only within a part: fit each part by itself for "
            "their levels."
        )
    sloped = any(term.slopes for term in terms)
    if sloped and (se or kind != "level"):
        raise PanelCovError(
            "With varying slopes the effects come only as levels, without errors. Leave out type "
            "and se, or write the slopes as regressors, such as C(state):trend."
        )
    base = [np.zeros((len(one), 1)) for one in estimates.values()]
    if kind == "dfirst" or (kind == "level" and terms and own and not sloped):
        base[own][0] = 1
    elif kind == "dmean":
        totals = results.solver().totals[own][_orders(results)[own]]
        base[own][:, 0] = totals / totals.sum()
    elif not sloped:
        for other in base[:own] + base[own + 1 :]:
            other[0] = -1
    levels = estimates[name] - sum(
        float(b[:, 0] @ one) for b, one in zip(base, estimates.values(), strict=True)
    )
    if not se:
        return levels
    return pd.DataFrame({"estimate": levels, "std_error": _errors(results, own, base)})


def _find(results: Results, effect: str | None) -> str:
    names = list(results._effects)
    if effect is None and names:
        return names[0]
    spelled = {name.replace(" ", ""): name for name in names}
    for role, column in zip(("individual", "time"), results._index_names, strict=True):
        if results._terms and column in names:
            spelled.setdefault(role, column)
        elif role in names:
            spelled.setdefault(str(column), role)
    found = spelled.get(str(effect).replace(" ", "").replace(":", "^")) or spelled.get(
        str(effect).lower()
    )
    if found is None:
        raise PanelCovError(
            f"This fit has no {effect or 'individual'} fixed effects.{suggest(effect, names)} "
            + (f"Choose one of {listing(names)}, or fit" if names else "Fit")
            + " FixedEffects with those effects, or with effect='twoways'."
        )
    return found


def _has_parts(blind: list[Floats]) -> bool:
    return any(np.ptp(one) > 1e-5 for one in blind)


def _orders(results: Results) -> list[Ints]:
    sets = results.model.inputs.effect_sets(results.solution.absorbed)
    return [label_order(one.labels) for one in sets]


def _errors(results: Results, own: int, base: list[Floats]) -> Floats:
    effects, orders = results.solver(), _orders(results)
    base = [one[np.argsort(order)] for one, order in zip(base, orders, strict=True)]
    fitted, solved = effects.estimate(results.model.exog), effects.solve(base)
    contrasts = fitted[own] - sum(b.T @ one for b, one in zip(base, fitted, strict=True))
    chosen = [(np.arange(len(one)), None) if j == own else None for j, one in enumerate(base)]
    spread = effects.variances(chosen) - 2 * solved[own][:, 0]
    spread += sum(float(b[:, 0] @ one[:, 0]) for b, one in zip(base, solved, strict=True))
    slopes = np.sum(contrasts @ results.cov_params() * contrasts, axis=1)
    return np.sqrt(np.maximum(results.scale * spread + slopes, 0))[orders[own]]
