"""The twin's covariances, straight from the manual's formulas, with n×n matrices.

Most are Σᵢⱼ Kᵢⱼ ψᵢψⱼ′, where ψᵢ is row i's influence on the slopes of the regression on all the
dummies, and the kernel K says which pairs of rows may be correlated.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..direct import adjustment, apart, bartlett, same
from . import reference
from .cases import Effect
from .reference import TooDelicate, dummies, rank

LAG, TERMS, CUTOFF = 2, 2, 250


def whitened(twin):
    root = np.sqrt(twin.weights)
    return twin.design * root[:, None], twin.residuals * root


def bread(twin):
    """(X′WX)⁻¹, for the dummies too."""
    inverse = np.linalg.pinv(whitened(twin)[0])
    return inverse @ inverse.T


def sandwich(twin, kernel, adjusted_within=None, power=0):
    design, residuals = whitened(twin)
    if power:
        residuals = adjustment(design, adjusted_within, power) @ residuals
    influence = np.linalg.pinv(design)[twin.slopes] * residuals
    return influence @ kernel @ influence.T


def classical(twin):
    return twin.scale * bread(twin)[twin.slopes, twin.slopes], twin.df_resid


def white(twin, kind):
    power = {"HC2": 0.5, "HC3": 1}.get(kind, 0)
    factor = twin.nobs / twin.df_resid if kind == "HC1" else 1
    return factor * sandwich(twin, np.eye(twin.nobs), np.arange(twin.nobs), power), twin.df_resid


def clustered(twin, kind):
    """Add the dimensions, and subtract their intersections."""
    names, total = twin.case.clusters, 0
    kind = kind or ("HC0" if twin.case.family else "HC1")
    power = {"HC2": 0.5, "HC3": 1}.get(kind, 0)
    for size in range(1, len(names) + 1):
        for chosen in combinations(names, size):
            clusters = _groups(twin, chosen)
            count = _several(clusters)
            factor = 1 if power else count / (count - 1)
            total += (-1) ** (size + 1) * factor * sandwich(twin, same(clusters), clusters, power)
    if kind == "HC1":
        total *= (twin.nobs - 1) / (twin.nobs - len(twin.names) - effects_in_k(twin))
    return total, min(twin.rows[name].nunique() for name in names) - 1


def effects_in_k(twin):
    """Count the effects as fixest and reghdfe do: all but those that are nested in a cluster."""
    sets, total = essential_sets(twin), len(twin.kept) - len(twin.names)
    unnested = [
        one
        for one in sets
        if not any(_nested(twin, one.columns, [name]) for name in twin.case.clusters)
    ]
    if len(unnested) == len(sets):
        return total
    sizes = [_size(twin, one, sets) for one in unnested]
    return min(total, sum(sizes) - len(sizes) + 1)


def _size(twin, one, sets):
    """Count a set's slopes, and its levels unless a finer set has them."""
    finer = [o for o in sets if o != one and o.level and _nested(twin, o.columns, one.columns)]
    width = len(set(one.slopes)) + (one.level and not finer)
    return len(np.unique(_groups(twin, one.columns))) * width


def essential_sets(twin):
    """Join the sets that have the same groups, and remove the redundant ones.

    A set is redundant if the others' levels span it, or one other set does with its slopes.
    """
    sets = []
    for one in twin.case.sets:
        for other in list(sets):
            if _nested(twin, one.columns, other.columns) and _nested(
                twin, other.columns, one.columns
            ):
                sets.remove(other)
                one = Effect(one.columns, one.slopes + other.slopes, one.level or other.level)
        sets.append(one)
    for one in sorted(sets, key=lambda one: _groups(twin, one.columns).max()):
        others = [other for other in sets if other != one]
        levels = dummies([other._replace(slopes=()) for other in others], twin.rows)
        own = dummies([one], twin.rows)
        spans = [levels, *(dummies([other], twin.rows) for other in others)]
        if any(rank(np.column_stack([span, own])) == rank(span) for span in spans):
            sets = others
    return sets


def jackknife(twin):
    """Fit the model again without each cluster."""
    name, estimates = twin.case.clusters[0], []
    count, once = _several(twin.rows[name]), twin.rows[~twin.rows.index.duplicated()]
    case = replace(twin.case, drop_singletons=False)
    for label in once[name].unique():
        try:
            refit = reference.fit(case, once[once[name] != label])
        except reference.NoEstimate as error:
            raise TooDelicate("the model needs every cluster") from error
        if refit.names != twin.names or len(refit.separated):
            raise TooDelicate("a slope needs every cluster")
        estimates.append(refit.params)
    deviations = estimates - np.mean(estimates, axis=0)
    return (count - 1) / count * deviations.T @ deviations, count - 1


def driscoll_kraay(twin):
    time = _periods(twin)
    return twin.nobs / twin.df_resid * sandwich(twin, bartlett(time, LAG)), time.max()


def panel_newey_west(twin):
    kernel = bartlett(_periods(twin), LAG) * same(twin.rows.unit)
    return twin.nobs / twin.df_resid * sandwich(twin, kernel), twin.df_resid


def cosine(twin):
    time = _periods(twin)
    waves = np.cos(np.pi * np.outer(time + 0.5, np.arange(1, TERMS + 1)) / (time.max() + 1))
    return sandwich(twin, 2 / TERMS * waves @ waves.T), TERMS


def arellano(twin):
    return sandwich(twin, same(twin.rows.unit)), _several(twin.rows.unit) - 1


def double_cluster(twin):
    unit, time = twin.rows.unit, twin.rows.time
    return sandwich(twin, same(unit) | same(time)), min(_several(unit), _several(time)) - 1


def two_way_hac(twin):
    """Chiang, Hansen and Sasaki's. Each contrast has its own df."""
    _several(twin.rows.unit)
    return sandwich(twin, np.maximum(same(twin.rows.unit), bartlett(_periods(twin), LAG))), None


def conley(twin):
    """All places lie on one meridian."""
    distances = 6371 * np.radians(apart(twin.rows.latitude))
    return sandwich(twin, np.maximum(1 - distances / CUTOFF, 0)), twin.df_resid


def _groups(twin, names):
    return twin.rows.groupby(list(names)).ngroup().to_numpy()


def _nested(twin, inner, outer):
    return _groups(twin, inner).max() == _groups(twin, {*inner, *outer}).max()


def _several(labels):
    if len(set(labels)) < 2:
        raise reference.NoEstimate("there is one cluster")
    return len(set(labels))


def _periods(twin):
    time = (twin.rows.time - twin.rows.time.min()).to_numpy()
    if len(set(time)) <= max(time.max(), LAG, TERMS):
        raise TooDelicate("the fit has lost whole periods")
    return time


class Covariance(NamedTuple):
    """How to ask the package for a covariance, and the formula for its matrix and df."""

    formula: Callable
    cov_type: str
    function: str | None = None
    keywords: dict = {}  # the function's, which the type takes too
    #: Which of "clusters", "time", "unit and time" and "index" it is told.
    told: str | None = None
    on_dask: bool = False
    needs_leverage: bool = False


def _white(kind, **abilities):
    keywords = {"type": kind}
    return Covariance(partial(white, kind=kind), "heteroskedastic", "vcovHC", keywords, **abilities)


def _clustered(kind, **abilities):
    formula, keywords = partial(clustered, kind=kind), {"type": kind}
    return Covariance(formula, "cluster-robust", "vcovCL", keywords, "clusters", **abilities)


COVARIANCES = {
    "nonrobust": Covariance(classical, "nonrobust", on_dask=True),
    "clustered": _clustered(None, on_dask=True),
    "clustered HC1": _clustered("HC1", on_dask=True),
    "clustered HC2": _clustered("HC2", needs_leverage=True),
    "clustered HC3": _clustered("HC3", needs_leverage=True),
    "HC0": _white("HC0", on_dask=True),
    "HC1": _white("HC1", on_dask=True),
    "HC2": _white("HC2", needs_leverage=True),
    "HC3": _white("HC3", needs_leverage=True),
    "jackknife": Covariance(jackknife, "jackknife", "vcovJK", {}, "clusters"),
    "driscoll-kraay": Covariance(
        driscoll_kraay, "driscoll-kraay", "vcovPL", {"lag": LAG}, "time", on_dask=True
    ),
    "cosine": Covariance(cosine, "cosine", "vcovEWC", {"terms": TERMS}, "time", on_dask=True),
    "panel-newey-west": Covariance(
        panel_newey_west, "panel-newey-west", "vcovPL", {"lag": LAG}, "unit and time"
    ),
    "two-way-hac": Covariance(
        two_way_hac,
        "two-way-hac",
        "vcovCHS",
        {"method": "chs", "type": "HC0", "lag": LAG},
        "index",
    ),
    "panel-hc": Covariance(arellano, "panel-hc", "vcovHC", {"method": "arellano"}, "index"),
    "double-cluster": Covariance(double_cluster, "double-cluster", "vcovDC", {}, "index"),
    "conley": Covariance(
        conley,
        "conley",
        "vcovConley",
        {"latitude": "latitude", "longitude": "longitude", "cutoff": CUTOFF, "kernel": "bartlett"},
    ),
}
