"""Hausman and Taylor's (1981) estimator: random effects, with the model's own instruments."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._errors import PanelCovError, listing, suggest
from ..._linalg import side_by_side
from ..._types import Bools, Floats
from ..absorption.in_memory import Effects
from ..specification.inputs import PanelData
from .collinearity import outlasts_rounding
from .least_squares import under_identified
from .quasi_demeaning import quasi_demeaned_fit
from .regressions import pooled_fit, within_fit
from .solution import Solution


def hausman_taylor(data: PanelData, exogenous: list[Any]) -> Solution:
    """Fit the model. `exogenous` lists the regressors, or terms, uncorrelated with the effects."""
    is_exogenous = _mark_exogenous(data, exogenous)
    design = data.table[:, 1:]
    demeaned = Effects([data.panel.unit]).demean(design)
    is_varying = outlasts_rounding(demeaned, design)
    constant = data.constant()

    def named(marks: Bools) -> list[Any]:
        return [data.names[1 + j] for j in np.flatnonzero(marks) if j != constant]

    n_instruments = int(np.count_nonzero(is_varying & is_exogenous))
    instrumented = named(~is_varying & ~is_exogenous)
    if n_instruments < len(instrumented):
        raise under_identified(n_instruments, instrumented)

    variances = _variance_components(data, is_varying, is_exogenous)
    means = design[:, is_exogenous] - demeaned[:, is_exogenous] * is_varying[is_exogenous]
    instruments = side_by_side(demeaned[:, is_varying], means)
    solution = quasi_demeaned_fit(data, "individual", variances, instruments)
    solution.report["classification"] = {
        "time-varying exogenous": named(is_varying & is_exogenous),
        "time-varying endogenous": named(is_varying & ~is_exogenous),
        "time-invariant exogenous": named(~is_varying & is_exogenous),
        "time-invariant endogenous": instrumented,
    }
    return solution


def _mark_exogenous(data: PanelData, listed: list[Any]) -> Bools:
    """Mark the constant, and the regressors that are listed by name or by term."""
    names, terms = data.names[1:], data.terms[1:]
    for name in listed:
        if name not in names and name not in terms:
            raise PanelCovError(
                f"exogenous lists {name!r}, which is no regressor.{suggest(name, terms)} "
                f"Choose among {listing(dict.fromkeys(terms))}."
            )
    marks = np.array([n in listed or t in listed for n, t in zip(names, terms, strict=True)])
    if (constant := data.constant()) is not None:
        marks[constant] = True
    return marks


def _variance_components(data: PanelData, is_varying: Bools, is_exogenous: Bools) -> Floats:
    """Return the idiosyncratic variance and that of the effects.

    The first is the within regression's. The second is in what two-stage least squares on the
    time-invariant regressors leaves of that regression's effects.
    """
    units = data.panel.unit
    within = within_fit(data, "individual")
    idiosyncratic = within.ssr / (data.nobs - units.size)

    invariant = data.with_regressors(np.flatnonzero(~is_varying).tolist())
    invariant.table[:, 0] = within.effects[0][units.codes]
    between = pooled_fit(invariant.with_own_instruments(data.table[:, 1:][:, is_exogenous]))
    harmonic_mean_periods = 1 / np.mean(1 / np.bincount(units.codes))
    individual = (between.ssr / units.size - idiosyncratic) / harmonic_mean_periods
    return np.array([idiosyncratic, individual])
