"""A formula and a Dask DataFrame, turned into the variables of one partition at a time."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import PanelCovError, PanelCovWarning, choose
from ..._linalg import product
from ..._types import Bools, Floats, Ints
from ...extract.solved import spread_of
from ...meat.groups import Groups
from ...structure.panel import Panel
from ...structure.sample import Sample, compose
from ...structure.spec import column_names
from . import passes
from .coders import Coder, Key, add_counts, count_labels, has_label
from .effects import effect_names
from .expressions import names_in
from .formula import Evaluator, Recipe, codes_of, recipe_of, warn_of_comparisons
from .inputs import needs_index
from .source import Formula, all_terms, instrument_terms, no_complete_row, outcome_and_design
from .syntax import Parsed, Term
from .variables import Variables

#: Functions and methods whose value on one row depends on others.
_WHOLE_COLUMN = re.compile(
    r"\b(nan)?(mean|median|std|var|sum|min|max|quantile|percentile|average|rank|qcut|shift|cumsum"
    r"|cumprod|groupby|factorize|rolling|ffill|bfill|interpolate|len|lag|lead|diff)\s*\("
)
#: Rows of each partition, and of all together, on which the terms are evaluated a second time.
_PROBED = 16, 512


@dataclass
class Chunk:
    """The fitted rows of one partition. `rows` are their places in `frame`; None for all."""

    frame: pd.DataFrame
    rows: Ints | None
    evaluator: Evaluator
    numbers: dict[str, Floats]

    def column(self, name: str) -> pd.Series:
        """Return a column or an index level."""
        values = pd.Series(Variables(self.frame).raw(name).array, copy=False)
        return values if self.rows is None else values.iloc[self.rows].reset_index(drop=True)

    def keep(self, kept: Bools) -> Chunk | None:
        """Keep the marked rows. None if there are none."""
        if kept.all():
            return self
        numbers = {role: values[kept] for role, values in self.numbers.items()}
        rows = compose(self.rows, np.flatnonzero(kept))
        return Chunk(self.frame, rows, self.evaluator, numbers) if kept.any() else None

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return len(self.frame if self.rows is None else self.rows)

    @property
    def prior(self) -> Floats | None:
        """The weights, times how often each row occurs."""
        return product(self.numbers.get("weights"), self.numbers.get("freq_weights"))


@dataclass(frozen=True)
class Reader:
    """What a worker needs to find the fitted rows of a partition. `filters` drop more of them."""

    parsed: Parsed
    instruments: list[Term] | None
    names: dict[str, Any]
    columns: dict[str, str]
    effects: tuple[Key, ...]
    drops: bool
    filters: tuple[Callable[[Chunk], Bools], ...] = ()

    @property
    def terms(self) -> list[Term]:
        """All the terms of the formula."""
        return [*all_terms(self.parsed), *(self.instruments or ())]

    def __call__(self, function: Callable[[Chunk], Any], frame: pd.DataFrame) -> Any:
        """Apply a function to a partition's fitted rows. None if it has none."""
        if not len(frame):
            return None
        evaluator = Evaluator(frame, self.names, _no_panel)
        usable, numbers = evaluator.known(self.terms, np.ones(len(frame), bool)), {}
        for name in {name for key in self.effects for name in key}:
            usable &= has_label(pd.Series(Variables(frame).raw(name)))
        if not self.drops and not usable.all():
            raise PanelCovError(
                "Some rows have missing values. Pass missing='drop' to leave them out."
            )
        for role, name in self.columns.items():
            values = numbers[role] = evaluator.numbers(f"Q({name!r})", role)
            if role.endswith("weights") and (values[usable] < 0).any():
                raise PanelCovError(f"{role} has negative values. Correct them.")
            usable &= evaluator.known([(f"Q({name!r})",)], usable) & (
                values > 0 if role.endswith("weights") else True
            )
        chunk = Chunk(frame, None, evaluator, numbers).keep(usable)
        for keeps in self.filters:
            chunk = chunk and chunk.keep(keeps(chunk))
        return chunk and function(chunk)


@dataclass(frozen=True)
class Layout:
    """What a worker needs to turn fitted rows into arrays.

    The `centre` of each column is taken off, where effects can make up for it.
    """

    outcome: str
    recipe: Recipe
    instruments: Recipe | None
    coders: tuple[Coder, ...]
    centre: Floats | float = 0.0

    def table(self, chunk: Chunk) -> Floats:
        """Return the outcome, the regressors and the instruments."""
        table = outcome_and_design(chunk.evaluator, self.outcome, self.recipe, chunk.rows)
        if self.instruments is not None:
            table = np.asfortranarray(
                np.hstack([table, chunk.evaluator.build(self.instruments, chunk.rows)])
            )
        table -= self.centre
        return table

    def groups(self, chunk: Chunk) -> list[Groups]:
        """Return each set of effects."""
        return [coder.groups(chunk.column) for coder in self.coders]


class Partitions:
    """The rows of a model on a Dask DataFrame. Making one costs a pass, which finds the labels.

    Attributes
    ----------
    index
        The columns of the unit and of the time, where they are known.
    probe
        The table of a few rows from all over the data.
    """

    def __init__(
        self, data: Any, reader: Reader, index: list[Key], effect: str | None, time_step: Any
    ) -> None:
        self.data, self.reader, self.index, self.effect, self.time_step = (
            data,
            reader,
            index,
            effect,
            time_step,
        )
        parsed, terms = reader.parsed, reader.terms
        sets = list(reader.effects) or [index[name == "time"] for name in effect_names(effect)]
        keys = list(dict.fromkeys([*sets, *index]))
        found = self.total(partial(_survey, terms, keys), "Reading labels", _merged)
        if found is None:
            raise no_complete_row()
        self.count, self.nobs, self.range = found["rows"], found["nobs"], found["range"]
        self.coders = {
            key: self._coder(key, counts) for key, counts in zip(keys, found["counts"], strict=True)
        }
        if len(index) == 2 and index[1] not in reader.effects:
            self.coders[index[1]] = self.coders[index[1]].in_time(time_step)
        evaluator = _checked_by_row(found["probe"], reader)
        warn_of_comparisons(found["factors"])
        instruments = reader.instruments and recipe_of(reader.instruments, found["factors"])
        recipe = recipe_of(parsed.regressors, found["factors"])
        layout = Layout(
            parsed.outcome, recipe, instruments or None, tuple(self.coders[key] for key in sets)
        )
        self.probe = layout.table(Chunk(evaluator.scope.variables.frame, None, evaluator, {}))
        self.layout = replace(layout, centre=np.median(self.probe, axis=0)) if sets else layout

    @classmethod
    def of(
        cls,
        data: Any,
        formula: Formula,
        parsed: Parsed,
        effect: str | None,
        options: Mapping[str, Any],
    ) -> Partitions:
        """Check what a model was given, and survey the rows."""
        sample, missing = (
            Sample.of_frame(data._meta),
            choose("missing", options["missing"], ("drop", "raise", "none")),
        )
        if formula.subset is not None or any(term.slopes for term in parsed.effects):
            raise PanelCovError(
                "subset and varying slopes need the rows in memory. Filter the Dask DataFrame "
                "itself, and write the slopes as regressors, such as C(state):trend."
            )
        listed = [
            tuple(sample.named(name).name for name in term.columns) for term in parsed.effects
        ]
        listed = (
            listed
            if options["absorb"] is None
            else column_names(sample, options["absorb"], "absorb")
        )
        index = [] if options["index"] is None else column_names(sample, options["index"], "index")
        if not listed and effect is not None and len(index) < 1 + (effect != "individual"):
            raise needs_index()
        given = {role: spec for role, spec in options["columns"].items() if spec is not None}
        columns = {role: column_names(sample, spec, role)[0][0] for role, spec in given.items()}
        instruments = instrument_terms(parsed, options["instruments"])
        if instruments is None and options["instruments"] is not None:
            column_names(sample, options["instruments"], "instruments")
        reader = Reader(
            parsed, instruments, formula.names, columns, tuple(listed), missing == "drop"
        )
        for code in codes_of(reader.terms):
            if _WHOLE_COLUMN.search(code):
                raise _not_by_row(code)
        return cls(data, reader, index, None if listed else effect, options["time_step"])

    @property
    def names(self) -> list[str]:
        """The names of the outcome and the regressors."""
        return [self.layout.outcome, *self.layout.recipe["names"]]

    def total(
        self,
        function: Callable[[Chunk], Any],
        title: str,
        combine: Callable[[Any, Any], Any] = passes.add,
        more: Iterable[Key] = (),
        first: bool = False,
    ) -> Any:
        """Combine a function of each partition's rows, or of the `first` alone. It may read `more`
        columns.
        """
        parts = self._delayed(more)
        return passes.total(
            parts[:1] if first else parts, partial(self.reader, function), title, combine
        )

    def regrouped(
        self,
        function: Callable[[Chunk], Any],
        keys: int,
        width: int,
        by: int,
        more: Iterable[Key] = (),
    ) -> list[Any]:
        """Return `passes.regrouped` for a function of each partition's rows."""
        return passes.regrouped(
            self._delayed(more), partial(self.reader, function), keys, width, by
        )

    def code(self, keys: Sequence[Key]) -> list[Coder]:
        """Return the coders of more columns. Those that are new cost one pass together."""
        new = [key for key in dict.fromkeys(keys) if key not in self.coders]
        coders = dict(self.coders)
        if new:
            found = self.total(partial(_counted, new), "Reading labels", _add_all, new)
            coders.update(
                {key: self._coder(key, counts) for key, counts in zip(new, found, strict=True)}
            )
        return [coders[key] for key in keys]

    def keeping(self, keeps: Callable[[Chunk], Bools]) -> Partitions:
        """Return the rows that a function marks."""
        reader = replace(self.reader, filters=(*self.reader.filters, keeps))
        with warnings.catch_warnings():  # the first survey has said it all
            warnings.simplefilter("ignore", PanelCovWarning)
            return Partitions(self.data, reader, self.index, self.effect, self.time_step)

    def _coder(self, key: Key, counts: pd.Series) -> Coder:
        return Coder.of(key, counts, self.data.dtypes.get(key[0]) if len(key) == 1 else None)

    def _delayed(self, more: Iterable[Key]) -> list[Any]:
        """Return the partitions, with only the columns that are read."""
        keys = [*self.reader.effects, *self.index, *more, tuple(self.reader.columns.values())]
        used = {name for key in keys for name in key}.union(
            *map(names_in, codes_of(self.reader.terms))
        )
        return self.data[[name for name in self.data.columns if name in used]].to_delayed()


def _no_panel() -> Panel:
    raise _not_by_row("A lag")


def _not_by_row(code: str) -> PanelCovError:
    return PanelCovError(
        f"{code} needs other rows than its own, and a Dask DataFrame is read one partition at a "
        "time. Compute it as a column of the frame first, or pass data.compute()."
    )


def _counted(keys: list[Key], chunk: Chunk) -> list[pd.Series]:
    return [count_labels(key, chunk.column) for key in keys]


def _add_all(one: list[pd.Series], other: list[pd.Series]) -> list[pd.Series]:
    return [add_counts(*pair) for pair in zip(one, other, strict=True)]


def _values(evaluator: Evaluator, terms: list[Term], rows: Ints) -> dict[str, Floats]:
    """Return the factors on some rows: their numbers, or their levels."""
    found = {}
    for code in codes_of(terms):
        one = evaluator.factor(code)
        if one.codes is None:
            found[code] = np.asarray(one.numbers)[rows]
        else:
            levels = pd.Index([*one.levels, None], dtype=object, tupleize_cols=False)
            found[code] = levels.to_numpy()[one.codes[rows]]
    return found


def _survey(terms: list[Term], keys: list[Key], chunk: Chunk) -> dict[str, Any]:
    evaluator, freq = chunk.evaluator, chunk.numbers.get("freq_weights")
    if evaluator.scope.learnt:
        raise _not_by_row(next(iter(evaluator.scope.learnt)))
    rows = np.arange(chunk.nobs) if chunk.rows is None else chunk.rows
    outcome, some = (
        evaluator.numbers(terms[0][0], "The outcome")[rows],
        rows[spread_of(len(rows), _PROBED[0])],
    )
    return {
        "rows": len(rows),
        "nobs": float(len(rows) if freq is None else freq.sum()),
        "range": (outcome.min(), outcome.max(), outcome.sum()),
        "counts": _counted(keys, chunk),
        "factors": evaluator.survey(terms, chunk.rows),
        "probe": [(chunk.frame.iloc[some].copy(), _values(evaluator, terms, some))],
    }


def _merged(one: dict[str, Any], other: dict[str, Any]) -> dict[str, Any]:
    factors, probe = {}, one["probe"] + other["probe"]
    for code, first in one["factors"].items():
        second = other["factors"][code]
        if first.get("width") != second.get("width"):
            raise PanelCovError(
                f"{code} is numbers in some partitions and not in others. Give it one type."
            )
        factors[code] = {
            **first,
            "compared": first["compared"] + second["compared"],
            "rounding": max(first["rounding"], second["rounding"]),
        }
        if "counts" in first:
            counts = first["counts"], second["counts"]
            factors[code]["counts"] = {
                k: sum(c.get(k, 0) for c in counts) for k in {**counts[0], **counts[1]}
            }
    (low, high, total), more = one["range"], other["range"]
    return {
        **{name: one[name] + other[name] for name in ("rows", "nobs")},
        "range": (min(low, more[0]), max(high, more[1]), total + more[2]),
        "counts": _add_all(one["counts"], other["counts"]),
        "factors": factors,
        "probe": probe[:: 1 + (len(probe) * _PROBED[0] > _PROBED[1])],
    }


def _checked_by_row(
    probe: list[tuple[pd.DataFrame, dict[str, Floats]]], reader: Reader
) -> Evaluator:
    """Evaluate the terms on rows from many partitions. Refuse those whose values then change."""
    frame = pd.concat([one for one, _ in probe])
    evaluator = Evaluator(frame, reader.names, _no_panel)
    alone = Evaluator(frame.iloc[-1:], reader.names, _no_panel)
    for found, rows in ((evaluator, np.arange(len(frame))), (alone, np.array([-1]))):
        for code, now in _values(found, reader.terms, rows).items():
            then = np.concatenate([values[code] for _, values in probe])[rows]
            numeric = now.dtype == then.dtype == float
            if now.shape != then.shape or not (
                np.allclose(now, then, 1e-12, 0) if numeric else (now == then).all()
            ):
                raise _not_by_row(code)
    return evaluator
