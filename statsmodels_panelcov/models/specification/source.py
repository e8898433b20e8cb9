"""From a formula or arrays, and an index, to a panel model's data."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._errors import KeywordError, PanelCovError, choose, listing
from ..._types import Bools, Floats, Ints, Spec
from ...structure.labels import MissingLabelError, factorize
from ...structure.panel import Panel, resolve_panel, split_index
from ...structure.sample import Origin, Sample, as_frame, called_once, chosen_rows, compose
from ...structure.spec import dimensions, numbers
from .effects import EffectSet, combined
from .expressions import names_in
from .formula import Evaluator, Recipe, mark_known, warn_of_comparisons
from .inputs import PanelData, needs_index
from .lags import labelled_panel
from .syntax import EffectTerm, Parsed, Term, follows_time, parse, terms_of
from .variables import rounding_of


@dataclass(frozen=True)
class Formula:
    """What `from_formula` passes to a model in place of its outcome.

    `names` are the caller's variables that it may use.
    """

    text: str
    names: dict[str, Any]
    subset: Any = None


class Block(NamedTuple):
    """Columns that were given as arrays."""

    values: Floats
    names: list[Any]


class Source:
    """The caller's rows that have a unit and a time, complete or not, since lags may use them.

    Attributes
    ----------
    rows
        Which of the caller's rows these are; None for all.
    recipe
        How `complete` built the regressors, if from a formula.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any,
        data: Any,
        index: Spec,
        time_step: Any,
        instruments: Any,
        *,
        needs_panel: bool,
    ) -> None:
        formula = endog if isinstance(endog, Formula) else None
        self.sample = (
            _sample_of_arrays(endog, exog, data)
            if formula is None
            else Sample.of_frame(as_frame(data))
        )
        if not self.sample.nobs:
            raise PanelCovError("The data has no rows. Check how it was read and filtered.")
        self._index, self._time_step, self._formula = index, time_step, formula
        self.parsed = None if formula is None else parse(formula.text)
        self.frame = self.sample.frames[0] if self.sample.frames else None
        self.wanted: Bools = np.ones(self.sample.nobs, bool)
        self.recipe: Recipe | None = None
        evaluated = None
        if formula is not None and formula.subset is not None:
            self.wanted = _subset(self.sample.frames[0], formula.subset)
            if not follows_time(formula.text) and not follows_time(instruments):
                evaluated = np.flatnonzero(self.wanted)  # so that other rows move no centre
        self.index, labelled = self._located(evaluated, needs_panel)
        self.rows = compose(evaluated, labelled)
        if formula is None:
            self._arrays = [self._given(endog, "endog", "y"), self._given(exog, "exog", "x")]
            if len(self._arrays[0].names) != 1:
                raise PanelCovError(
                    f"The outcome has the columns {listing(self._arrays[0].names, 4)}. Pass one."
                )
        self.instruments = instrument_terms(self.parsed, instruments)
        self._given_instruments = None
        if instruments is not None and self.instruments is None:
            self._given_instruments = self._given(instruments, "instruments", "z")

    @property
    def panel(self) -> Panel:
        """The units and periods, for what cannot do without them."""
        return _required(self.index)

    @cached_property
    def evaluator(self) -> Evaluator:
        """Evaluates terms on these rows."""
        if self._formula is not None:
            assert self.frame is not None
            frame, names = self.frame, self._formula.names
        else:
            own = {n: v for b in self._arrays for n, v in zip(b.names, b.values.T, strict=True)}
            frame, names = pd.DataFrame(own, index=self.sample.index), {}
            if self.frame is not None:
                others = [name for name in self.frame.columns if name not in own]
                for _, values, rows in map(self.sample.named, others):
                    frame[values.name] = values.array if rows is None else values.array[rows]

        frame = frame if self.rows is None else frame.iloc[self.rows]
        return Evaluator(frame, names, partial(_required, self.index))

    def usable(
        self, missing: str, columns: Mapping[str, Spec], absorb: Spec
    ) -> tuple[Ints, dict[str, Floats], list[EffectSet]]:
        """Return the places of the rows that have every variable, and on them the further numeric
        `columns` and the listed effects. A row of weight zero is left out.
        """
        wanted = self.wanted if self.rows is None else self.wanted[self.rows]
        usable = wanted & self._known(wanted)
        self._require_labels()
        places = np.flatnonzero(usable)
        found: dict[str, Any] = {}
        for role, spec in columns.items():
            if spec is not None and len(places):
                values = np.array(numbers(self._at(places), spec, role, allow_missing=True))
                counted = values > 0 if role.endswith("weights") else ~np.isnan(values)
                if role.endswith("weights") and ((values < 0).any() or not counted.any()):
                    raise PanelCovError(
                        f"{role} has negative values or no positive one. Correct them."
                    )
                places, found = (
                    places[counted],
                    {k: v[counted] for k, v in {**found, role: values}.items()},
                )
        sets, kept = self._effect_sets(places, absorb) if len(places) else ([], None)
        lacking = np.count_nonzero(usable != wanted) + (
            0 if kept is None else len(places) - len(kept)
        )
        if choose("missing", missing, ("drop", "raise", "none")) != "drop" and lacking:
            raise PanelCovError(
                f"{lacking} rows have missing values. Pass missing='drop' to leave them out."
            )
        if kept is not None:
            places, found = places[kept], {role: values[kept] for role, values in found.items()}
        if not len(places):
            raise no_complete_row()
        return places, found, sets

    def inputs(
        self, places: Ints, columns: Mapping[str, Floats], sets: Sequence[EffectSet]
    ) -> PanelData:
        """Build the variables on the rows at these places, with the categories that they have."""
        everything = len(places) == (self.sample.nobs if self.rows is None else len(self.rows))
        cut = None if everything else places
        rows = compose(self.rows, cut)
        table, names, terms, rounding = self._table(cut, rows)
        instruments = instrument_names = None
        if self.instruments is not None:
            recipe = self.evaluator.recipe(self.instruments, cut)
            instruments, instrument_names = self.evaluator.build(recipe, cut), recipe["names"]
        elif self._given_instruments is not None:
            values, instrument_names = self._given_instruments
            instruments = values.copy() if rows is None else values[rows]
        index, labels = self.index, self.sample.index
        when = np.zeros(len(places), np.int8) if index is None else index.period.places
        return PanelData(
            table,
            names,
            terms,
            index if index is None or cut is None else index.take(cut),
            when if index is None or cut is None else when[cut],
            self.sample.nobs,
            rows,
            columns.get("weights"),
            instruments,
            instrument_names,
            labels if labels is None or rows is None else labels[rows],
            self.frame,
            tuple(sets),
            rounding,
            offset_from(columns),
            columns.get("freq_weights"),
        )

    def _located(self, rows: Ints | None, needed: bool) -> tuple[Panel | None, Ints | None]:
        chosen = self.sample if rows is None else self.sample.take(rows)
        needed = needed and not (self.parsed and self.parsed.effects)
        if needed or self._index is not None or self._time_step is not None:
            return labelled_panel(chosen, self._index, self._time_step)
        with contextlib.suppress(PanelCovError):  # no MultiIndex, or one that is no (unit, time)
            return resolve_panel(chosen), None
        return None, None

    def _at(self, places: Ints) -> Sample:
        return replace(
            self.sample,
            active=None if len(places) == self.sample.nobs else compose(self.rows, places),
        )

    def _known(self, wanted: Bools) -> Bools:
        known = np.ones(len(wanted), bool)
        if self.parsed is not None:
            self.evaluator.numbers(self.parsed.outcome, "The outcome")
        if terms := [*(all_terms(self.parsed) if self.parsed else ()), *(self.instruments or ())]:
            known = self.evaluator.known(terms, wanted)
        for block in (*(self._arrays if self.parsed is None else ()), self._given_instruments):
            if block is not None:
                values = block.values if self.rows is None else block.values[self.rows]
                mark_known(known, values, block.names, wanted)
        return known

    def _table(
        self, cut: Ints | None, rows: Ints | None
    ) -> tuple[Floats, list[Any], list[str], list[float]]:
        if self.parsed is None:
            names = [name for block in self._arrays for name in block.names]
            columns = [column for block in self._arrays for column in block.values.T]
            table = np.array([column if rows is None else column[rows] for column in columns]).T
            return (
                table,
                names,
                [str(name) for name in names],
                [rounding_of(one) for one in table.T],
            )
        name, evaluator = self.parsed.outcome, self.evaluator
        warn_of_comparisons(evaluator.survey(all_terms(self.parsed), cut))
        recipe = self.recipe = evaluator.recipe(self.parsed.regressors, cut)
        table = outcome_and_design(evaluator, name, recipe, cut)
        return table, [name, *recipe["names"]], [name, *recipe["terms"]], [0.0, *recipe["rounding"]]

    def _effect_sets(self, places: Ints, absorb: Spec) -> tuple[list[EffectSet], Ints | None]:
        """Code the listed effects. Also return which rows have all their labels, if not all do."""
        terms, kept = self.parsed.effects if self.parsed else [], None
        if absorb is not None and terms:
            raise KeywordError("absorb and '|' both list the effects. Pass one.")
        while True:
            at = places if kept is None else places[kept]
            try:
                return self._coded(at, terms, absorb), kept
            except MissingLabelError as error:
                kept = np.delete(np.arange(len(places)) if kept is None else kept, error.missing)
                if not len(kept):
                    raise

    def _coded(self, places: Ints, terms: list[EffectTerm], absorb: Spec) -> list[EffectSet]:
        sample = self._at(places)
        if absorb is not None:
            found = dimensions(sample, absorb, "absorb")
            return [EffectSet(labels, EffectTerm([labels.name], [])) for labels in found]
        sets, coded = [], cache(lambda name: factorize(*sample.named(name)))
        for term in terms:
            slopes = [self.evaluator.numbers(code, "The slope")[places] for code in term.slopes]
            labels = combined([coded(name) for name in term.columns])
            sets.append(EffectSet(labels, term, np.column_stack(slopes) if slopes else None))
        return sets

    def _require_labels(self) -> None:
        """A row without a unit or a time is an error, unless it is incomplete anyway."""
        if self.rows is None or self.index is None:
            return
        unlabelled = np.setdiff1d(np.flatnonzero(self.wanted), self.rows)
        if self._formula is None:
            lacking = np.any([np.isnan(b.values[unlabelled]).any(axis=1) for b in self._arrays], 0)
        else:
            assert self.frame is not None
            used = [name for name in self.frame.columns if name in names_in(self._formula.text)]
            lacking = self.frame[used].iloc[unlabelled].isna().any(axis=1).to_numpy()
        if not lacking.all():  # raises the error that names the column
            chosen = self.sample.take(unlabelled[~lacking])
            resolve_panel(chosen, *split_index(self._index), time_step=self._time_step)

    def _given(self, values: Any, role: str, stem: str) -> Block:
        if values is None:
            return Block(np.ones((self.sample.nobs, 1)), ["const"])
        values = values.to_pandas() if hasattr(values, "to_pandas") else values
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        frame = pd.DataFrame(values if labelled else np.asarray(values), copy=False)
        rows = self.sample.aligned(role, frame.iloc[:, 0] if labelled else frame.to_numpy()).rows
        try:
            array: Floats = frame.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            text = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
            raise PanelCovError(
                f"{role} is not numeric: see {listing(text, 4)} ({error}). Convert numbers with "
                "pd.to_numeric, and make dummies of text columns or use from_formula."
            ) from None
        array = array if rows is None else array[rows]
        names = list(frame.columns)
        if not labelled or (values.ndim == 1 and values.name is None):
            names = _default_names(array, stem)
        return Block(array, names)


def all_terms(parsed: Parsed) -> list[Term]:
    """List the outcome, the regressors and the effects' slopes."""
    slopes = [(code,) for term in parsed.effects for code in term.slopes]
    return [(parsed.outcome,), *parsed.regressors, *slopes]


def instrument_terms(parsed: Parsed | None, spec: Any) -> list[Term] | None:
    """Return the instruments' terms; None if there are none, or they are given as columns."""
    if parsed is not None and parsed.instruments is not None:
        if spec is not None:
            raise KeywordError("instruments and the formula both list the instruments. Pass one.")
        return parsed.instruments
    if isinstance(spec, list | tuple) and all(isinstance(term, str) for term in spec):
        spec = " + ".join(spec) or "1"
    return terms_of(spec) if isinstance(spec, str) else None


def outcome_and_design(
    evaluator: Evaluator, outcome: str, recipe: Recipe, rows: Ints | None
) -> Floats:
    """Return the outcome, then a recipe's columns."""
    values = evaluator.numbers(outcome, "The outcome")
    table = np.empty((len(values if rows is None else rows), 1 + len(recipe["names"])), order="F")
    table[:, 0] = values if rows is None else values[rows]
    evaluator.build(recipe, rows, table[:, 1:])
    return table


def offset_from(columns: Mapping[str, Floats]) -> Floats | None:
    """Add the offset and the logarithm of the exposure."""
    if "exposure" not in columns:
        return columns.get("offset")
    if (columns["exposure"] <= 0).any():
        raise PanelCovError("exposure has values of zero or less. Drop those rows.")
    return np.log(columns["exposure"]) + columns.get("offset", 0)


def no_complete_row() -> PanelCovError:
    """Describe data that leaves nothing to fit."""
    return PanelCovError(
        "No row has all the model's variables. Check the data for missing values, and that no lag "
        "is as long as the panel."
    )


def _required(index: Panel | None) -> Panel:
    if index is None:
        raise needs_index()
    return index


def _default_names(array: Floats, stem: str) -> list[str]:
    """Name columns as statsmodels does: y, or const, x1, x2, ..."""
    if stem == "y" and array.shape[1] == 1:
        return ["y"]
    names, count = [], 0
    for column in array.T:
        constant = "const" not in names and (column == column[0]).all()
        count += not constant
        names.append("const" if constant else f"{stem}{count}")
    return names


def _sample_of_arrays(endog: Any, exog: Any, data: Any) -> Sample:
    if isinstance(endog, str) or np.ndim(endog) == 0:
        raise PanelCovError(
            f"The outcome is {endog!r:.40}, not an array. For a formula, call "
            "from_formula(formula, data, index=(unit, time))."
        )
    own = tuple(v for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame))
    sample = Sample((Origin(len(endog), None),), own[0].index if own else None, own=own)
    return sample if data is None else sample.with_data(data)


def _subset(frame: pd.DataFrame, subset: Any) -> Bools:
    """Mark the rows that `frame.loc[subset]` holds."""

    wanted = np.zeros(len(frame), bool)
    wanted[chosen_rows(frame, called_once(subset, frame))] = True
    if not wanted.any():
        raise PanelCovError("subset chooses no rows. Check its condition.")
    return wanted
