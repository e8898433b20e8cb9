"""The estimated fixed effects, and their standard errors."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import PanelCovError, choose, flag, warn
from ..._types import Results
from ...structure.ordering import label_order, sorted_by_label
from ..absorption.effects import Effects
from ..specification.effects import effect_labels


def estimated_effects(results: Results, effect: str | None, kind: str, se: bool) -> Any:
    """Return one set's effects, each less a base that `kind` chooses.

    An effect is L(y − Xb) for a linear L, so its variance is σ²·LW⁻¹L' + LX·V·X'L'.
    """
    names = list(results._effects)
    effect = choose("effect", effect or (names or ["individual"])[0], ("individual", "time"))
    if effect not in names:
        raise PanelCovError(
            f"This fit has no {effect} fixed effects. Fit FixedEffects with effect={effect!r} or "
            "effect='twoways'."
        )
    kind, own = choose("type", kind, ("level", "dmean", "dfirst")), names.index(effect)
    if len(names) == 1 and kind == "level" and not flag("se", se):  # works without the data
        return results._effects[effect].copy()
    inputs = results.model.inputs
    labels = [effect_labels(inputs.panel, name)[0] for name in names]
    effects = Effects(labels, inputs.weights)
    if effects.parts > 1:
        warn(
            f"The panel has {effects.parts} parts that share no unit and no period. Effects can be "
            "compared only within a part: fit each part by itself for their levels."
        )
    base = [np.zeros((one.size, 1)) for one in labels]
    if kind == "dmean":
        base[own][:, 0] = effects.totals[own] / effects.totals[own].sum()
    elif kind == "dfirst":
        base[own][label_order(labels[own])[0]] = 1
    elif len(names) == 2:
        base[1 - own][label_order(labels[1 - own])[0]] = -1

    fitted = effects.estimate(np.column_stack([results.model.endog, results.model.exog]))
    contrasts = fitted[own] - sum(b.T @ one for b, one in zip(base, fitted, strict=True))
    estimates = contrasts[:, 0] - contrasts[:, 1:] @ results.params
    if not flag("se", se):
        return sorted_by_label(labels[own], estimates)
    solved = effects.solve(base)
    chosen = [np.arange(one.size) if j == own else None for j, one in enumerate(labels)]
    spread = effects.variances(chosen) - 2 * solved[own][:, 0]
    spread += sum(float(b[:, 0] @ one[:, 0]) for b, one in zip(base, solved, strict=True))
    slopes = np.sum(contrasts[:, 1:] @ results.cov_params() * contrasts[:, 1:], axis=1)
    errors = np.sqrt(np.maximum(results.scale * spread + slopes, 0))
    return sorted_by_label(
        labels[own], np.column_stack([estimates, errors]), ["estimate", "std_error"]
    )
