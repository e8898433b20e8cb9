"""Conley's spatial HAC covariance, for errors that are correlated between nearby places."""

from __future__ import annotations

from functools import reduce
from typing import Any

import numpy as np

from .._errors import PanelCovError, choose, flag, positive_number
from .._types import Results, Spec
from ..meat import corrections
from ..meat.kernels import KERNELS, find_lag
from ..meat.spatial import spatial
from ..structure.labels import factorize, interact
from .cautions import wide_cutoff
from .estimate import Estimate, panel_details, returns_matrix
from .fit import Fit
from .longitudinal import lagged_scores
from .places import degrees
from .rows import groups_of


@returns_matrix
def vcovConley(
    results: Results,
    cluster: Spec = None,
    *,
    latitude: Spec = None,
    longitude: Spec = None,
    cutoff: float | None = None,
    kernel: str = "uniform",
    order_by: Spec = None,
    lag: int | str | None = None,
    adjust: bool = False,
    sandwich: bool = True,
    fix: bool = False,
    time_step: Any = None,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Spatial HAC covariance of Conley (1999).

    The meat is Σ_ij w(d_ij) ψ_i ψ_j', with d the great-circle distance on a sphere of radius 6371
    km. By default every two rows within the cutoff count, whatever their period. Given `order_by`
    or `lag`, only those in the same period do, and each unit's own rows up to `lag` periods apart
    are added with Bartlett weights.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    cluster : optional
        The units, which a lag needs. By default those of a panel model or a two-level MultiIndex.
    latitude, longitude
        Required. In degrees, as column names or values.
    cutoff : float
        Required. In kilometres.
    kernel : {"uniform", "Bartlett"}, default "uniform"
        w is 1, or 1 − d/cutoff, up to the cutoff.
    order_by, lag, time_step
        The time and the last lag within units, as in :func:`vcovPL`.
    adjust : bool, default False
        Multiply by n/(n − k).
    sandwich, fix, information, data
        As in :func:`vcovCL`.

    Examples
    --------
    >>> north, east = np.linspace(30, 50, 220), np.linspace(-120, -70, 220)
    >>> pc.vcovConley(res, latitude=north, longitude=east, cutoff=200, kernel="Bartlett").shape
    (3, 3)
    """
    if latitude is None or longitude is None or cutoff is None:
        raise PanelCovError(
            "Conley's covariance needs to know where the rows are. "
            "Pass latitude= and longitude= in degrees, and cutoff= in kilometres."
        )
    cutoff = positive_number("cutoff", cutoff)
    kernel = choose("kernel", kernel, ("uniform", "Bartlett"))
    fit = Fit(results, data, information, sandwich)
    fit.require_row_scores("Conley's covariance")
    fit = fit.expanded() if lag else fit
    north = degrees(fit, latitude, "latitude", 90)
    east = degrees(fit, longitude, "longitude", 360)
    keys = [factorize("latitude", north), factorize("longitude", east)]
    details: dict[str, Any] = {"kernel": kernel, "cutoff_km": cutoff}
    units = periods = None
    if any(given is not None for given in (cluster, order_by, lag, time_step)):
        units, periods = fit.rows.find_panel(cluster, order_by, time_step)
        if periods is None or (lag and units is None):
            raise PanelCovError(
                "Conley's covariance on a panel needs the time, and for a lag the units too. "
                "Pass cluster=<unit> and order_by=<time> (for a cov_type, groups= and time=)."
            )
        keys.append(periods)
        details.update(panel_details(units, periods))

    # Rows that share a place, and a period if those count, enter by their sum.
    places = groups_of(reduce(interact, keys))
    row = places.one_row_each()
    when = None if periods is None else periods.codes[row]
    # A column of ones beside the scores counts the pairs within the cutoff.
    sums = np.column_stack([fit.scores.sum(places), np.ones(places.size)])
    products = spatial(sums, north[row], east[row], when, cutoff, kernel != "uniform")
    meat = products[:-1, :-1]
    cautions = wide_cutoff(products[-1, -1] / places.size**2)
    if periods is not None:
        details["lag"] = find_lag("lag", lag or 0, periods.size, periods.span)
        weights = KERNELS["Bartlett"].weights(details["lag"] + 1, periods.span - 1)
        weights[0] = 0  # the spatial sum has each row's own square
        if weights.any():
            meat += lagged_scores(fit.scores, units, periods, False).meat(weights)
    letters = "h" if flag("adjust", adjust) else ""
    meat *= corrections.factor(letters, fit.nobs, fit.count_parameters())
    details["correction"] = corrections.describe(letters)
    return Estimate(
        fit, fit.finish(meat, fix), fit.df_resid, "Conley spatial HAC", details, cautions
    )
