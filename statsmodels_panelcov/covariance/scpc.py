"""Spatial correlation principal components: a covariance that comes with its critical values."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._errors import PanelCovError, flag, positive_number, whole_number
from .._linalg import gram_root, product
from .._types import Floats, Results, Spec
from ..meat.gaussian_ratio import shortest_interval_terms
from ..meat.spatial_field import SpatialField
from ..structure.labels import Labels
from .cautions import handful
from .cluster import find_clusters
from .distributions.scpc import SCPC, ConditionalSCPC
from .estimate import Estimate, returns_matrix
from .fit import Fit
from .places import Places, find_places
from .rows import groups_of

#: More components than this shorten an interval by less than 1%.
_MOST_TERMS = 120
#: The most numbers that are kept of the absorbed effects' share in the residuals.
_MOST_ABSORBED = 20_000_000


@returns_matrix
def vcovSCPC(
    results: Results,
    cluster: Spec = None,
    *,
    latitude: Spec = None,
    longitude: Spec = None,
    coordinates: Spec = None,
    correlation: float = 0.03,
    terms: int | None = None,
    conditional: bool = True,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Spatial correlation principal components covariance (Müller and Watson 2022, 2023).

    The worst case is a field whose correlation falls exponentially with distance, and averages
    `correlation` over all pairs of places. With r_j the weights of its leading principal
    components, scaled to a mean square of one, and S_l the sum of the scores at place l, the meat
    is the mean of (Σ_l r_jl S_l)(Σ_l r_jl S_l)' over j = 1, ..., `terms`.

    The matrix alone is too small for normal or t critical values. Use ``cov_type="scpc"``, whose
    p-values and intervals hold for that field and for all whose correlation falls faster. It tests
    one restriction at a time.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    cluster : optional
        Groups of rows with any correlation among them. Each is one place, at the mean of its rows'
        coordinates. Rows with the same coordinates are always one place.
    latitude, longitude
        In degrees, as column names or values. Distances are along great circles.
    coordinates
        Planar coordinates instead, as a list of names or a table with a column for each axis.
    correlation : float, default 0.03
        The largest average correlation between two places that the tests allow for.
    terms : int, optional
        The number of components. By default that with the shortest 95% interval for independent
        places.
    conditional : bool, default True
        Make the critical values hold given the regressors too, which matters for one that is large
        in a small region. It needs a model with one linear predictor and independent rows. Other
        models get the unconditional values, and their summary says so.
    information, data
        As in :func:`vcovCL`.

    Examples
    --------
    >>> north, east = np.linspace(30, 50, 220), np.linspace(-120, -70, 220)
    >>> pc.vcovSCPC(res, latitude=north, longitude=east).shape
    (3, 3)
    """
    conditional = flag("conditional", conditional)
    if not 1e-6 <= positive_number("correlation", correlation) <= 0.99:
        raise PanelCovError(
            f"correlation={correlation!r} is not an average correlation between places. "
            "Pass one between 0.000001 and 0.99, such as 0.03."
        )
    fit = Fit(results, data, information)
    fit.require_memory()
    places = find_places(fit, latitude, longitude, coordinates, _cluster(fit, cluster))
    _check(fit, places.labels)
    field = SpatialField(places.points, places.spherical)
    decay = field.decay_for(correlation)
    components, covariances = _components(field, decay, correlation, terms)
    projections = components.T @ fit.scores.sum(groups_of(places.labels))
    terms = len(projections)
    cautions = handful(places.labels.size, "place")
    if conditional and (fit.arrays.residuals is None or fit.parts.groups is not None):
        conditional = False
        cautions.append(
            f"{fit.model_name} has no conditional critical values. "
            "These may be too small for a regressor that is large in a small region."
        )
    details = {
        "n_places": places.labels.size,
        "correlation": float(correlation),
        "terms": terms,
        "conditional": conditional,
    }

    def reference() -> SCPC:
        if conditional:
            return _conditional(fit, places, decay, components, covariances)
        return SCPC(covariances)

    matrix = fit.finish(projections.T @ projections / terms)
    return Estimate(
        fit, matrix, terms, "SCPC", details, cautions, over=[places.labels], reference=reference
    )


def _cluster(fit: Fit, cluster: Spec) -> Labels | None:
    if cluster is None:
        return None
    clusters = find_clusters(fit, cluster)
    if len(clusters) != 1:
        raise PanelCovError(
            f"SCPC takes one cluster dimension, not {len(clusters)}. "
            "Pass the groups that are each at one place."
        )
    return clusters[0]


def _check(fit: Fit, places: Labels) -> None:
    if places.size < 3:
        raise PanelCovError(
            f"SCPC needs at least three distinct places, and the fitted rows have {places.size}. "
            "Check the coordinates, or use cov_type='heteroskedastic'."
        )
    own = fit.parts.groups
    if own is not None and not groups_of(own.labels).within(groups_of(places)):
        raise PanelCovError(
            f"The places split the groups of the {fit.model_name} model, "
            "which has one score for each group. Pass those as groups=, so that each is one place."
        )


def _components(
    field: SpatialField, decay: float, correlation: float, terms: int | None
) -> tuple[Floats, Floats]:
    """Return the components' weights, and their covariance with the mean in each field."""
    most = field.cells.size - 1
    if terms is None:
        count = min(math.ceil(0.3 / correlation) + 10, _MOST_TERMS, most)
    else:
        count = whole_number("terms", terms, 1)
    if count > most:
        raise PanelCovError(
            f"terms={count} is too many for {len(field.points)} places. Pass {most} or fewer."
        )
    variances, components = field.components(decay, count)
    components = components * np.sqrt(len(components))
    with_mean = np.column_stack([np.ones(len(components)), components])
    covariances = field.covariances(with_mean[None], decay)[0]
    if terms is None:
        # On a regular grid components tie, and to take only one of them would be arbitrary.
        untied = np.append(variances[1:] < variances[:-1] * (1 - 1e-8), True)
        count = shortest_interval_terms(covariances, np.flatnonzero(untied) + 1)
    return components[:, :count].copy(), covariances[:, : count + 1, : count + 1].copy()


def _conditional(
    fit: Fit, places: Places, decay: float, components: Floats, covariances: Floats
) -> ConditionalSCPC:
    """Return the distribution given the regressors, on the whitened regression."""
    arrays = fit.arrays
    weights = product(arrays.weights, arrays.freq)
    root = np.ones(len(arrays.design)) if weights is None else np.sqrt(weights)
    columns = arrays.design @ gram_root(arrays.design, weights).basis
    basis = columns * root[:, None]
    to_basis = basis.T @ (arrays.design * root[:, None]) @ fit.parts.bread.T
    absorbed = _explained_by_effects(fit, places.labels, columns, components)
    if absorbed is not None:
        absorbed *= root[:, None, None]
    distribution = ConditionalSCPC(
        covariances,
        points=places.points,
        spherical=places.spherical,
        decay=decay,
        components=components,
        place=places.labels.codes,
        basis=basis,
        to_basis=to_basis,
        absorbed=absorbed,
    )
    distribution.require_feasible(len(fit.parts.bread))
    return distribution


def _explained_by_effects(
    fit: Fit, places: Labels, columns: Floats, components: Floats
) -> Floats | None:
    """Return what the absorbed effects explain of each column times each component.

    Effects within places explain nothing. Others explain little, as the columns are free of them
    and the components smooth, so on very large data they are left out too.
    """
    if fit.parts.effects is None or columns.size * components.shape[1] > _MOST_ABSORBED:
        return None
    solver = fit.parts.effects.solver
    if all(groups.within(groups_of(places)) for groups in solver.groups):
        return None
    products = columns[:, :, None] * components[places.codes][:, None, :]
    table = products.reshape(len(products), -1)
    return (table - solver.demean(table)).reshape(products.shape)
