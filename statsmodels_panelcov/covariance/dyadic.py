"""The dyadic covariance, for rows that are pairs of members."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._errors import PanelCovError, choose, listing
from .._linalg import product
from .._types import Floats, Results, Spec
from ..extract.abilities import no_hat_matrix
from ..meat import corrections
from ..meat.dyadic import Members, condensed
from ..meat.groups import Groups
from ..meat.largest import largest_variances
from ..structure.labels import Labels, factorize, plain_values
from .cautions import handful
from .distributions.members import EffectiveMembers
from .estimate import Estimate, returns_matrix
from .fit import Fit
from .left_out import has_dyadic_hat, without_members_and_pairs
from .rows import groups_of


@returns_matrix
def vcovDyadic(
    results: Results,
    cluster: Spec = None,
    *,
    type: str | None = None,
    fix: bool = False,
    information: str | None = None,
    data: Any = None,
) -> Estimate:
    """Dyadic covariance, for pairs such as trade flows (Aronow, Samii and Assenova 2015).

    Two rows may be correlated if they share a member, on either side. The meat is M − P, where M
    sums the outer products of each member's score sum, and P those of each unordered pair's. As
    ``cov_type="dyadic"`` it tests each contrast with t on the effective number of members less
    one. That number is 1 over the sum of their squared shares of the partial leverage.

    Parameters
    ----------
    results
        Fitted statsmodels results.
    cluster
        Required. The two members of each row, as names, a formula or values. Equal labels are the
        same member, in either column. A pair may repeat, in either order.
    type : {"HC3", "HC1", "HC0"}, optional
        HC0 is M − P as it is, and HC1 multiplies it by (n − 1)/(n − k) · G/(G − 1), for G members.
        HC3, the default, replaces each sum by the change in the coefficients from leaving its rows
        out, and takes no variance below that from P alone. For a model without a hat matrix, the
        default divides each sum by the share of the rows that are not in it.
    fix, information, data
        As in :func:`vcovCL`. HC3 is never indefinite.

    Examples
    --------
    >>> first, second = np.triu_indices(22, 1)
    >>> pc.vcovDyadic(res, [first[:220], second[:220]]).shape
    (3, 3)
    """
    kind = choose("type", "HC3" if type is None else type, ("HC0", "HC1", "HC3"))
    fit = Fit(results, data, information)
    fit.require_memory()
    sides = _sides(fit, cluster)
    members = _members(*sides)
    pairs = members.pairs()
    _require_whole_groups(fit, pairs)
    if kind == "HC3":
        if type is not None and not has_dyadic_hat(fit):
            raise no_hat_matrix("type='HC3'", fit.model_name)
        by_member, by_pair, correction = without_members_and_pairs(fit, members, pairs)
        largest = largest_variances(by_member - by_pair, [by_pair], by_member + by_pair)
        matrix = fit.checked(largest, fix)
    else:
        letters = "cg" if kind == "HC1" else ""
        k = fit.count_parameters("unnested", [pairs])
        sums = fit.scores.sum(members)
        meat = sums.T @ sums - fit.scores.outer(pairs)
        matrix = fit.finish(meat * corrections.factor(letters, fit.nobs, k, members.size), fix)
        correction = corrections.describe(letters)
    details = {
        "members": " and ".join(side.name for side in sides),
        "n_members": members.size,
        "n_pairs": pairs.size,
        "type": kind,
        "correction": correction,
    }
    return Estimate(
        fit,
        matrix,
        members.size - 1,
        "dyadic",
        details,
        handful(members.size, "member") + _no_shared_member(sides, members),
        over=[Labels("pairs", pairs.codes, pd.RangeIndex(pairs.size))],
        reference=lambda: EffectiveMembers(*condensed(_influence(fit), members)),
    )


def _sides(fit: Fit, cluster: Spec) -> list[Labels]:
    """Code the two columns of members, each by itself."""
    sides = [] if cluster is None else fit.rows.find_labels(cluster, "cluster")
    if len(sides) != 2:
        raise PanelCovError(
            f"The dyadic covariance needs the two members of each row, and got {len(sides)}. "
            "Pass cluster=[<first>, <second>] (for a cov_type, groups=)."
        )
    for side in sides:
        if ":" in side.name and isinstance(side.values, pd.RangeIndex):
            raise PanelCovError(
                f"{side.name!r} combines columns, "
                "so its members cannot be matched across the two sides. "
                "Make one column of labels for each side, and pass those."
            )
    return sides


def _members(first: Labels, second: Labels) -> Members:
    """Match the labels of the two sides, whatever their types and categories."""
    values = [np.asarray(plain_values(side.values), object) for side in (first, second)]
    both = factorize(f"{first.name} and {second.name}", np.concatenate(values))
    first_codes = both.codes[: first.size][first.codes]
    second_codes = both.codes[first.size :][second.codes]
    selves = first_codes[first_codes == second_codes]
    if len(selves):
        members = listing(both.values[np.unique(selves)], 4)
        raise PanelCovError(
            f"In {len(selves)} rows a member is paired with itself: "
            f"{first.name!r} and {second.name!r} are both {members}. "
            "Drop those rows and fit the model again. "
            "If the two columns hold different kinds of member, "
            "use cov_type='multiway-jackknife' on them."
        )
    if both.size < 4:
        raise PanelCovError(
            f"There are only {both.size} members, so every two rows share one. "
            "The dyadic covariance needs at least four."
        )
    return Members(first_codes, second_codes, both.size)


def _require_whole_groups(fit: Fit, pairs: Groups) -> None:
    own = fit.parts.groups
    if own is not None and not groups_of(own.labels).within(pairs):
        raise PanelCovError(
            f"The pairs split the groups of the {fit.model_name} model, "
            "which has one score for each group. Fit it with each pair as a group."
        )


def _no_shared_member(sides: list[Labels], members: Members) -> list[str]:
    if members.size < sum(side.size for side in sides):
        return []
    return [
        f"No member is in both {sides[0].name} and {sides[1].name}, so these are two-way clusters. "
        "If some should be, spell their labels alike."
    ]


def _influence(fit: Fit) -> Floats:
    """Return how much each row's whitened error moves each coefficient."""
    arrays = fit.arrays
    influence = arrays.design @ fit.parts.bread.T
    weights = product(arrays.weights, arrays.freq)
    return influence if weights is None else influence * np.sqrt(weights)[:, None]
