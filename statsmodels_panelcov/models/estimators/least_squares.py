"""Least squares and two-stage least squares on transformed panel data."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._errors import PanelCovError, listing
from ..._linalg import gram, gram_root, inverse_root, triangle_of
from ..._types import Floats
from ..results.solution import Solution
from ..specification.inputs import PanelData
from ..specification.variables import rounding_of

#: A column counts as absorbed or collinear when less than this share of its length is left.
_TOLERANCE = 1e-9


def regress(
    data: PanelData,
    transform: Callable[[Floats], Floats] | None = None,
    weights: Floats | None = None,
    *,
    instruments: Floats | None = None,
    lost: str = "absorbed by the effects",
) -> Solution:
    """Regress the transformed outcome on the transformed regressors, less the unidentified ones.

    The data's instruments are transformed likewise, unless `instruments` replaces them. `lost` says
    what has become of a column that the transformation leaves empty.
    """
    table = data.table if transform is None else transform(data.table)
    if instruments is None and data.instruments is not None:
        instruments = data.instruments if transform is None else transform(data.instruments)
        instruments = without_noise(
            instruments,
            noise_floors(mean_squares(data.instruments), map(rounding_of, data.instruments.T)),
        )
    floors = noise_floors(
        mean_squares(data.table[:, 1:]), (data.rounding or [0.0] * len(data.names))[1:]
    )
    return least_squares(
        table, data.names[1:], floors, weights, instruments, lost if transform else "all zero"
    )


def noise_floors(squares: Floats, rounding: Iterable[float]) -> Floats:
    """Return the mean square below which what is left of each column is only its rounding."""
    return np.maximum(list(rounding), _TOLERANCE) ** 2 * squares


def without_noise(values: Floats, floors: Floats) -> Floats:
    """Return the columns that stand above their floors."""
    return columns_of(values, np.flatnonzero(mean_squares(values) > floors).tolist())


def least_squares(
    table: Floats,
    names: list[Any],
    floors: Floats,
    weights: Floats | None,
    instruments: Floats | None,
    lost: str,
) -> Solution:
    """Regress the first column on the others that are identified."""
    outcome, design = table[:, 0], table[:, 1:]
    matrix = gram(design, weights)
    left = np.diag(matrix) / len(design) if weights is None else mean_squares(design)
    present = np.flatnonzero(left > floors).tolist()
    design, matrix = columns_of(design, present), matrix[np.ix_(present, present)]
    free = independent(design, weights, matrix, np.sqrt(floors[present] / left[present]))
    kept, design = [present[j] for j in free], columns_of(design, free)
    dropped = {
        lost: [n for j, n in enumerate(names) if j not in present],
        "collinear with the regressors before it": [names[j] for j in present if j not in kept],
    }
    fitted, instrumented = design, None
    if instruments is None:
        root = inverse_root(matrix[np.ix_(free, free)], lambda t: gram(design, weights, t), 1e-22)
    else:
        fitted = project(design, instruments, weights)
        _require_identified(design, fitted, instruments, weights, [names[j] for j in kept])
        root, instrumented = gram_root(fitted, weights), (design, instruments)
    params, residuals = np.zeros(len(kept)), outcome
    # Where the columns are far from orthogonal, a second round repairs the rounding of the first.
    inflation = np.diag(root.inverse) * np.diag(matrix)[free]
    for _ in range(1 if inflation.max(initial=1) < 10 else 2):
        moments = (residuals if weights is None else weights * residuals) @ fitted
        params = params + root.basis @ (moments @ root.basis)
        residuals = outcome - design @ params
    return Solution(
        params, root.inverse, kept, dropped, fitted, residuals, outcome, weights, instrumented
    )


def independent(
    design: Floats,
    weights: Floats | None = None,
    matrix: Floats | None = None,
    noise: Floats | None = None,
) -> list[int]:
    """Return the columns that are no combination of earlier ones.

    `matrix` is their Gram matrix, and `noise` the share of each one's length that is rounding.
    """
    matrix = gram(design, weights) if matrix is None else matrix
    scale = np.sqrt(np.diag(matrix)) + np.finfo(float).tiny ** 0.25
    noise = np.full(len(matrix), _TOLERANCE) if noise is None else noise
    if np.linalg.eigvalsh(matrix / np.outer(scale, scale)).min(initial=1) > max(
        1e-10, noise @ noise
    ):
        return list(range(len(matrix)))
    whitened = design if weights is None else design * np.sqrt(weights)[:, None]
    triangle = triangle_of(whitened)
    axes, kept = np.empty((len(triangle), 0)), []
    for j, column in enumerate((triangle / scale).T):
        for _ in range(2):
            column = column - axes @ (column @ axes)
        if np.linalg.norm(column) > noise[j]:
            axes = np.column_stack([axes, column / np.linalg.norm(column)])
            kept.append(j)
    return kept


def project(values: Floats, onto: Floats, weights: Floats | None) -> Floats:
    """Return the fit of the weighted regression of `values` on the columns of `onto`."""
    axes = onto @ gram_root(onto, weights).basis
    return axes @ ((axes.T if weights is None else axes.T * weights) @ values)


def mean_squares(values: Floats) -> Floats:
    """Return each column's mean square."""
    return np.einsum("ij,ij->j", values, values) / len(values)


def _present(after: Floats, before: Floats) -> list[int]:
    """Return the columns that are not wiped out."""
    return np.flatnonzero(mean_squares(after) > _TOLERANCE**2 * mean_squares(before)).tolist()


def columns_of(values: Floats, chosen: list[int]) -> Floats:
    """Return these columns, without a copy if they are neighbours."""
    if chosen and chosen[-1] - chosen[0] == len(chosen) - 1:
        return values[:, chosen[0] : chosen[-1] + 1]
    return values[:, chosen]


def _require_identified(
    design: Floats, fitted: Floats, instruments: Floats, weights: Floats | None, names: list[Any]
) -> None:
    if len(_present(fitted, design)) == len(independent(fitted, weights)) == len(names):
        return
    endogenous = _present(design - fitted, design * 1e3)
    excluded = gram_root(instruments, weights).rank - (len(names) - len(endogenous))
    raise under_identified(excluded, [names[j] for j in endogenous])


def under_identified(instruments: int, endogenous: list[Any]) -> PanelCovError:
    """Describe a model with too few instruments of its own for these regressors."""
    cause = "too few" if instruments < len(endogenous) else "unrelated to some of them"
    return PanelCovError(
        f"The model is under-identified: it has {len(endogenous)} endogenous regressor(s) "
        f"({listing(endogenous, 8)}) and {instruments} usable excluded instrument(s), which is "
        f"{cause}. Add instruments, and list every exogenous regressor among them."
    )


def hidden_constant(design: Floats, ones: Floats | None = None) -> Floats | None:
    """Return the combination of the columns that is one on every row, as a full set of
    dummies is.
    """
    ones = np.ones(len(design)) if ones is None else ones
    mix = gram_root(design).inverse @ (ones @ design)
    return mix if np.sum((ones - design @ mix) ** 2) < 1e-16 * (ones @ ones) else None
