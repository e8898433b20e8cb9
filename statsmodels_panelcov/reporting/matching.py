"""Which clusters, periods and rows of different fits are the same."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import reduce

import numpy as np
import pandas as pd

from .._errors import PanelCovError, listing
from .._types import Floats, Ints, Spec
from ..covariance.cluster import MOST_DIMENSIONS
from ..covariance.fit import Fit
from ..extract.solved import spread_of
from ..structure.labels import Labels, factorize, interact, plain_values
from ..structure.sample import Sample, compose

_BY_CLUSTER = "Pass cov_type='cluster-robust' with groups=<a column that identifies the rows>"


def shared_labels(fits: Mapping[str, Fit], labels: Mapping[str, Labels]) -> Labels:
    """Code one variable on the rows of all the fits, one fit after another, by its labels."""
    columns = {name: _columns_of(fits[name], labels[name]) for name in fits}
    if len({len(own) for own in columns.values()}) > 1:
        raise PanelCovError(
            f"{_by_fit(labels)} cannot be matched: they combine different numbers of columns. "
            "Name the same kind of variable for each fit."
        )
    by_column = [dict(zip(fits, one, strict=True)) for one in zip(*columns.values(), strict=True)]
    return reduce(interact, map(_union, by_column))


def shared_rows(fits: Mapping[str, Fit], *, ordered: bool) -> Labels:
    """Code the rows of all the fits, one fit after another, so that the same row has one code.

    If `ordered`, the codes must also rise with the order of the rows in each fit.
    """
    samples = {name: fit.sample for name, fit in fits.items()}
    if len(fits) == 1:
        (sample,) = samples.values()
        return factorize("row", np.arange(sample.nobs))
    for name, sample in samples.items():
        if sample.merged is not None:
            raise PanelCovError(
                f"The rows of fit {name!r} cannot be matched: "
                "it has one observation for each unit or period. "
                "Pass cov_type='cluster-robust' with groups=<those units or periods>."
            )
    identities = _identities(samples)
    rows = _union({name: factorize("row labels", one) for name, one in identities.items()})
    ends = np.cumsum([len(one) for one in identities.values()])
    codes = dict(zip(fits, np.split(rows.codes, ends[:-1]), strict=True))
    for pair in itertools.combinations(fits, 2):
        _check_same_rows({name: fits[name] for name in pair}, [codes[name] for name in pair])
    return _in_row_order(rows, codes) if ordered else rows


def check_positional(fits: Mapping[str, Fit], keyword: str, spec: Spec) -> None:
    """Refuse values without labels, if the fits' own labels show that they have other rows."""
    if isinstance(spec, list | tuple) and len(spec) <= MOST_DIMENSIONS:
        for one in spec:
            check_positional(fits, keyword, one)
        return
    if isinstance(spec, pd.Series | pd.DataFrame) or np.ndim(spec) == 0:
        return
    samples = [fit.sample for fit in fits.values() if fit.sample.index is not None]
    if _all_equal([sample.index for sample in samples]):
        return
    if not _all_equal([_whole_index(sample) for sample in samples]):
        raise PanelCovError(
            f"The fits {listing(fits)} are on different data, "
            f"so one array cannot give {keyword} for them all. "
            "Pass a column name, or a Series with the data's index."
        )


def _columns_of(fit: Fit, labels: Labels) -> list[Labels]:
    """Take a variable such as "state:year" apart, because its own codes differ between fits."""
    names = labels.name.split(":")
    known = fit.sample.names()
    if len(names) == 1 or labels.name in known or not isinstance(labels.values, pd.RangeIndex):
        return [labels]
    if not all(name in known for name in names):
        raise PanelCovError(
            f"The groups of {labels.name!r} cannot be matched between fits. "
            "Make one column of them, and pass its name."
        )
    return [fit.rows.find_labels(name, "groups")[0] for name in names]


def _union(labels: Mapping[str, Labels]) -> Labels:
    """Join the fits' codes through their labels."""
    kinds = {name: _kind_of(own.values) for name, own in labels.items()}
    if len(set(kinds.values())) > 1:
        held = ", ".join(f"{kind} in fit {name!r}" for name, kind in kinds.items())
        raise PanelCovError(
            f"{next(iter(labels.values())).name!r} cannot be matched between the fits: "
            f"it holds {held}. Convert it to one type in all the data."
        )
    first, *others = labels.values()
    values = [own.values for own in labels.values()]
    if not all(own.values.dtype == first.values.dtype for own in others):
        values = [plain_values(own) for own in values]
    joint_codes, distinct = pd.factorize(values[0].append(values[1:]))
    tables = np.split(joint_codes, np.cumsum([own.size for own in labels.values()])[:-1])
    codes = [table[own.codes] for table, own in zip(tables, labels.values(), strict=True)]
    return Labels(first.name, np.concatenate(codes), distinct)


def _kind_of(values: pd.Index) -> str:
    """Describe labels, so that those of different kinds can never be equal."""
    values = pd.Index(list(plain_values(values)[:64]), tupleize_cols=False)
    kind = values.inferred_type
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "boolean"):
        return "numbers"
    if isinstance(values, pd.DatetimeIndex):
        return "timestamps" if values.tz is None else "timestamps with a time zone"
    if isinstance(values, pd.PeriodIndex):
        return f"periods of frequency {values.freqstr}"
    if isinstance(values[0], tuple):
        places = zip(*values, strict=False)
        return f"({', '.join(_kind_of(pd.Index(place, tupleize_cols=False)) for place in places)})"
    return {"string": "text", "date": "dates"}.get(kind, "mixed labels")


def _identities(samples: Mapping[str, Sample]) -> dict[str, pd.Index]:
    """Return what identifies each fit's rows: their labels, or else their places in the data."""
    indexes = {name: _whole_index(sample) for name, sample in samples.items()}
    lacking = [name for name, index in indexes.items() if index is None or not index.is_unique]
    known = [index for index in indexes.values() if index is not None]
    lengths = {sample.origins[-1].length for sample in samples.values()}
    same_data = len(lengths) == 1 and _all_equal(known)
    if same_data and (lacking or len(known[0]) in lengths):  # places are quicker than labels
        return {name: pd.Index(_places(sample)) for name, sample in samples.items()}
    if not lacking:
        return {name: _fitted_labels(sample) for name, sample in samples.items()}
    raise PanelCovError(
        f"The rows of the fits {listing(samples)} cannot be matched: their data differ, "
        f"and the rows of {listing(lacking)} have no labels, or labels that repeat. "
        f"Fit them on frames with a unique index. {_BY_CLUSTER} if there is none."
    )


def _whole_index(sample: Sample) -> pd.Index | None:
    """Return the labels of the data as the user gave it, or failing that of the model's rows."""
    whole = [frame.index for frame in sample.frames if len(frame) == sample.origins[-1].length]
    return whole[0] if whole else sample.index


def _all_equal(indexes: list[pd.Index]) -> bool:
    return all(index.equals(indexes[0]) for index in indexes[1:])


def _places(sample: Sample) -> Ints:
    """Return where the rows that count are in the data as the user gave it."""
    places = compose(sample.origins[-1].rows, sample.active)
    return np.arange(sample.nobs) if places is None else places


def _fitted_labels(sample: Sample) -> pd.Index:
    index = sample.index
    if index is None:
        index = _whole_index(sample)
        assert index is not None
        return index[_places(sample)].to_flat_index()
    if index.nlevels > 1 and None not in index.names:  # (firm, year) matches (year, firm)
        index = index.reorder_levels(sorted(index.names, key=str))
    return (index if sample.active is None else index[sample.active]).to_flat_index()


def _check_same_rows(pair: Mapping[str, Fit], codes: list[Ints]) -> None:
    """Catch frames that were renumbered, so that one label stands for different rows."""
    _, *places = np.intersect1d(codes[0], codes[1], assume_unique=True, return_indices=True)
    if not len(places[0]):
        return
    counts = [_frequencies(fit)[rows] for fit, rows in zip(pair.values(), places, strict=True)]
    if (counts[0] != counts[1]).any():
        raise PanelCovError(
            f"The rows of the fits {listing(pair)} cannot be matched: their freq_weights differ. "
            f"{_BY_CLUSTER}."
        )
    probe = spread_of(len(places[0]))
    first, second = (
        fit.sample.take(rows[probe]) for fit, rows in zip(pair.values(), places, strict=True)
    )
    if first.frames and second.frames and first.frames[0] is second.frames[0]:
        return
    shared = [name for name in _column_names(first) if name in _column_names(second)]
    differing = [name for name in shared if not _agree(first, second, name)]
    if len(differing) > len(shared) / 2:
        raise PanelCovError(
            f"The rows of the fits {listing(pair)} cannot be matched: "
            f"rows with the same label differ in {listing(differing, 4)}, as after reset_index(). "
            f"Fit them on frames that keep their index. {_BY_CLUSTER} if they cannot."
        )


def _frequencies(fit: Fit) -> Floats:
    return np.ones(len(fit.arrays.design)) if fit.arrays.freq is None else fit.arrays.freq


def _column_names(sample: Sample) -> list[object]:
    frames = (*sample.frames, *sample.variables)
    names = [name for frame in frames for name in frame.columns.drop_duplicates(keep=False)]
    return [name for name in dict.fromkeys(names) if name not in ("Intercept", "const", 0)]


def _agree(first: Sample, second: Sample, name: object) -> bool:
    """Say whether a column has the same values on two samples' rows, where both have one."""
    columns = [sample.named(name) for sample in (first, second)]
    one, other = (np.asarray(pd.Series(own.values).iloc[own.rows], object) for own in columns)
    present = pd.notna(one) & pd.notna(other)
    return np.array_equal(one[present], other[present])


def _in_row_order(rows: Labels, codes: Mapping[str, Ints]) -> Labels:
    """Renumber the rows in an order that every fit has: that of the longest, or of the labels."""
    longest = max(codes.values(), key=len)
    order = longest if len(longest) == rows.size else rows.values.argsort()
    ranks = np.argsort(order)
    for name, own in codes.items():
        if (np.diff(ranks[own]) < 0).any():
            raise PanelCovError(
                f"The rows of fit {name!r} cannot be put in one order with those of the others, "
                "and this covariance takes their order for the time. Pass time=<column>."
            )
    return Labels(rows.name, ranks[rows.codes], rows.values[order])


def _by_fit(labels: Mapping[str, Labels]) -> str:
    return " and ".join(f"{own.name!r} in fit {name!r}" for name, own in labels.items())
