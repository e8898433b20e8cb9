"""Tests for correlation between the units' errors."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._errors import PanelCovError, choose, flag, listing
from .._linalg import BATCH, BLOCK, blocks
from .._types import Floats, Ints, Results, Spec
from ..covariance.rows import groups_of
from ..inference.outcome import HypothesisTest, chi2_test, normal_test
from ..models.results.common_factors import FactorResults
from ..models.solvers.groupwise import regress_each
from ..structure.labels import Labels, plain_values
from ..structure.ordering import label_order
from ..structure.panel import Panel
from .fit_under_test import FitUnderTest, whitened

_NAMES = {
    "cd": "Pesaran's CD test",
    "lm": "Breusch-Pagan LM test",
    "sclm": "Scaled LM test",
    "bcsclm": "Bias-corrected scaled LM test",
    "rho": "Mean correlation",
    "absrho": "Mean absolute correlation",
}
_HYPOTHESES = "the errors of different units are uncorrelated", "cross-sectional dependence"


class _Totals(NamedTuple):
    """Sums over the pairs of units, each with a correlation ρ from T shared periods."""

    pairs: float
    rho: float
    absolute: float
    cd: float  # √T ρ
    lm: float  # T ρ²
    longest: float  # the largest T


def cross_dependence(
    results: Results,
    *,
    test: str = "cd",
    w: Any = None,
    per_unit: bool = False,
    index: Spec = None,
    data: Any = None,
) -> HypothesisTest:
    """Test for correlation between units (Pesaran 2004; plm's ``pcdtest``).

    Each of the P pairs of units that share T ≥ 2 periods has a correlation ρ over those periods.

    Parameters
    ----------
    test : {"cd", "lm", "sclm", "bcsclm", "rho", "absrho"}, default "cd"
        CD is Σ √T ρ / √P, LM is Σ T ρ², and the scaled LM is Σ (T ρ² − 1) / √(2P). "bcsclm" takes
        N / (2 (T − 1)) from that, and is for fixed-effects fits (Baltagi, Feng and Kao 2012). "rho"
        and "absrho" are the means of ρ and of its size, and have no p-value.
    w : DataFrame, array or sparse matrix, optional
        For the local test: nonzero, in either direction, where two units are neighbours. A
        DataFrame is matched by label, and the others follow the sorted labels.
    per_unit : bool, default False
        Use the residuals of one regression for each unit, as plm does with a formula.

    Examples
    --------
    >>> pc.diagnostics.cross_dependence(res, per_unit=True, index=("firm", "year")).details
    {'pairs': 55}
    """
    test = choose("test", test, _NAMES)
    fitted = FitUnderTest(results, index, data, "The test for cross-sectional dependence")
    unit_effects = fitted.kind == "within" and fitted.effect != "time"
    if test == "bcsclm" and (per_unit or not unit_effects):
        raise fitted.refusal(
            "the correction of 'bcsclm' is for the residuals of unit fixed effects",
            "Pass a FixedEffects fit, or test='sclm'",
        )
    if flag("per_unit", per_unit):
        return correlation_test(fitted, *_separate_residuals(fitted), test, w)
    residuals, panel = _model_residuals(fitted)
    outcome = correlation_test(fitted, residuals, panel, test, w)
    if test == "cd" and isinstance(fitted.results, FactorResults):
        caution = "the periods' means have been taken out of the residuals, which biases CD down"
        return replace(outcome, details={**outcome.details, "caution": caution})
    if test == "cd" and fitted.kind == "within" and fitted.effect != "individual":
        caution = "time effects make the residuals sum to zero in each period, which biases CD down"
        return replace(outcome, details={**outcome.details, "caution": caution})
    return outcome


def correlation_test(
    fitted: FitUnderTest, residuals: Floats, panel: Panel, test: str, w: Any = None
) -> HypothesisTest:
    """Test the correlations between the units' series of these residuals."""
    units = groups_of(panel.unit)
    centred = residuals - (units.sum(residuals) / units.counts)[units.codes]
    lengths = np.sqrt(units.sum(centred**2))
    varies = lengths > 1e-10 * np.sqrt(np.mean(residuals**2))
    scaled = centred * (varies / np.where(varies, lengths, 1))[units.codes]
    values = sparse.csr_array((scaled, (units.codes, panel.period.codes)))
    if w is not None:
        totals = _summed(_listed_pairs(values, *_neighbours(w, panel.unit)))
    elif panel.balanced and test != "absrho":
        totals = _balanced_totals(values.toarray()[varies])
    else:
        totals = _summed(_all_pairs(values))
    if not totals.pairs or totals.longest < 3:
        raise fitted.refusal(
            f"no two {'units' if w is None else 'neighbours'} share three periods", "Use more data"
        )
    name = f"{_NAMES[test]} for {'' if w is None else 'local '}cross-sectional dependence"
    scaled_lm = (totals.lm - totals.pairs) / np.sqrt(2 * totals.pairs)
    if test in ("rho", "absrho"):
        mean = (totals.rho if test == "rho" else totals.absolute) / totals.pairs
        outcome = HypothesisTest(_NAMES[test], float(mean), np.nan, None, *_HYPOTHESES, "none")
    elif test == "lm":
        outcome = chi2_test(name, totals.lm, int(totals.pairs), _HYPOTHESES)
    elif test == "cd":
        outcome = normal_test(name, totals.cd / np.sqrt(totals.pairs), _HYPOTHESES)
    else:
        bias = units.size / (2 * (totals.longest - 1))
        if w is not None:  # each pair adds its own share of the bias
            bias *= np.sqrt(2 * totals.pairs / (units.size * (units.size - 1)))
        outcome = normal_test(name, scaled_lm - bias * (test == "bcsclm"), _HYPOTHESES)
    return replace(outcome, details={"pairs": int(totals.pairs)})


def _model_residuals(fitted: FitUnderTest) -> tuple[Floats, Panel]:
    if fitted.kind:
        return whitened(fitted.own_regression), fitted.panel_of(fitted.own_regression)
    results = fitted.results
    by_unit = hasattr(results, "group_params") and fitted.effect == "individual"
    if by_unit and not isinstance(results, FactorResults):
        return _separate_residuals(fitted)
    residuals, rows = np.asarray(results.resid), getattr(results, "_arrays", {}).get("rows")
    if results._space not in ("levels", "differences"):
        raise fitted.refusal("the model has one residual for each group", "Pass per_unit=True")
    return residuals, fitted.panel if rows is None else fitted.panel.take(rows)


def _separate_residuals(fitted: FitUnderTest) -> tuple[Floats, Panel]:
    fitted.require_least_squares()
    fits = regress_each(fitted.with_constant, "individual")
    weights = fitted.data.weights
    spare = fits.counts > fits.ranks
    if np.count_nonzero(spare) < 2:
        raise fitted.refusal(
            "the units have too few periods for a regression each",
            "Test a FixedEffects fit, with per_unit=False",
        )
    residuals = fits.residuals * spare[fits.labels.codes]
    return residuals if weights is None else residuals * np.sqrt(weights), fitted.panel


def _balanced_totals(z: Floats) -> _Totals:
    """Use that ρ = z_i·z_j for rows of length one, so that no pair need be visited."""
    units, periods = z.shape
    products = z.T @ z if periods < units else z @ z.T
    rho = (np.sum(z.sum(axis=0) ** 2) - units) / 2
    squares = (np.sum(products**2) - units) / 2
    pairs = units * (units - 1) / 2
    return _Totals(pairs, rho, np.nan, np.sqrt(periods) * rho, periods * squares, periods)


def _all_pairs(values: Any) -> Iterator[tuple[Floats, Floats]]:
    """Yield the correlations and shared periods, for one tile of units by units at a time."""
    tiles = list(blocks(values.shape[0], max(values.shape[1], BATCH // 256), BATCH))
    for place, rows in enumerate(tiles):
        x, has_x = _written_out(values[rows])
        for columns in tiles[: place + 1]:
            y, has_y = _written_out(values[columns])
            counts = has_x @ has_y.T
            yield _correlations(
                np.tril(counts, -1) if columns == rows else counts,
                (x @ has_y.T, has_x @ y.T),
                (x**2 @ has_y.T, has_x @ (y**2).T),
                x @ y.T,
            )


def _listed_pairs(values: Any, first: Ints, second: Ints) -> Iterator[tuple[Floats, Floats]]:
    for batch in blocks(len(first), values.shape[1], 4 * BLOCK):
        x, has_x = _written_out(values[first[batch]])
        y, has_y = _written_out(values[second[batch]])
        x, y = x * has_y, y * has_x
        counts = (has_x * has_y).sum(axis=1)
        sums = x.sum(axis=1), y.sum(axis=1)
        squares = (x * x).sum(axis=1), (y * y).sum(axis=1)
        yield _correlations(counts, sums, squares, (x * y).sum(axis=1))


def _written_out(rows: Any) -> tuple[Floats, Floats]:
    """Return sparse rows written out, and ones where they have a value."""
    present = sparse.csr_array((np.ones(rows.nnz), rows.indices, rows.indptr), shape=rows.shape)
    return rows.toarray(), present.toarray()


def _correlations(
    counts: Floats, sums: tuple[Floats, Floats], squares: tuple[Floats, Floats], products: Floats
) -> tuple[Floats, Floats]:
    """Return each pair's correlation and number of shared periods, from its sums over those."""
    divisor = np.maximum(counts, 1)
    x, y = (square - total**2 / divisor for total, square in zip(sums, squares, strict=True))
    defined = (counts > 1) & (x > 1e-14 * squares[0]) & (y > 1e-14 * squares[1])
    covariance = (products - sums[0] * sums[1] / divisor)[defined]
    return covariance / np.sqrt((x * y)[defined]), counts[defined]


def _summed(batches: Iterator[tuple[Floats, Floats]]) -> _Totals:
    sums, longest = np.zeros(5), 0.0
    for rho, counts in batches:
        sums += np.r_[len(rho), rho.sum(), abs(rho).sum(), np.sqrt(counts) @ rho, counts @ rho**2]
        longest = max(longest, counts.max(initial=0))
    return _Totals(*[*sums, longest])


def _neighbours(w: Any, units: Labels) -> tuple[Ints, Ints]:
    """Return the codes of each two neighbours, once."""
    order = label_order(units)
    if isinstance(w, pd.DataFrame):
        labels = plain_values(units.values)[order]
        absent = labels[~(labels.isin(w.index) & labels.isin(w.columns))]
        if len(absent):
            raise PanelCovError(
                f"w lacks the units {listing(absent, 4)}. "
                f"Label its rows and columns by {units.name!r}, "
                "or pass .to_numpy() to follow the sorted labels."
            )
        w = w.loc[labels, labels].to_numpy(float)
    if np.shape(w) != (units.size, units.size):
        raise PanelCovError(
            f"w has shape {np.shape(w)}, but the fit has {units.size} units. "
            "Pass a row and a column for each, or a DataFrame labelled by unit."
        )
    links = sparse.csr_array(w if sparse.issparse(w) else np.asarray(w, float))
    if np.isnan(links.data).any():
        raise PanelCovError("w has missing values. Write zero where two units are no neighbours.")
    first, second = sparse.tril(abs(links) + abs(links.T), -1).nonzero()
    return order[first], order[second]
