"""From a formula or arrays, and an index, to a panel model's data."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelCovError, choose, listing
from ..._types import Bools, Floats, Ints, Spec
from ...structure.panel import resolve_panel, split_index
from ...structure.sample import Origin, Sample, as_frame, compose
from ...structure.spec import numbers
from .formula import Block, Evaluator, follows_time
from .inputs import PanelData
from .lags import labelled_panel


@dataclass(frozen=True)
class Formula:
    """What `from_formula` passes to a model in place of its outcome."""

    text: str
    environment: patsy.EvalEnvironment
    subset: Any = None


class Source:
    """The caller's rows that have a unit and a time, complete or not, since lags may use them."""

    def __init__(
        self, endog: Any, exog: Any, data: Any, index: Spec, time_step: Any, instruments: Any
    ) -> None:
        formula = endog if isinstance(endog, Formula) else None
        self.sample = (
            _sample_of_arrays(endog, exog, data)
            if formula is None
            else Sample.of_frame(as_frame(data))
        )
        if not self.sample.nobs:
            raise PanelCovError("The data has no rows. Check how it was read and filtered.")
        self._index, self._time_step = index, time_step
        self.frame = self.sample.frames[0] if self.sample.frames else None
        self.wanted: Bools = np.ones(self.sample.nobs, bool)
        evaluated = None
        if formula is not None and formula.subset is not None:
            self.wanted = _subset(self.sample.frames[0], formula.subset)
            if not follows_time(formula.text) and not follows_time(instruments):
                evaluated = np.flatnonzero(self.wanted)  # so that other rows add no categories
        chosen = self.sample if evaluated is None else self.sample.take(evaluated)
        self.panel, labelled = labelled_panel(chosen, index, time_step)
        #: Which of the caller's rows these are; None for all.
        self.rows = compose(evaluated, labelled)
        self._formula = formula
        if formula is None:
            self._arrays = self._given(endog, "endog", "y"), self._given(exog, "exog", "x")
            self.outcome, self.design = (self._cut(block) for block in self._arrays)
        else:
            self.outcome, self.design = self.evaluator.sides(formula.text)
        if self.outcome.values.shape[1] != 1:
            raise PanelCovError(
                f"The outcome has the columns {listing(self.outcome.names, 4)}. Pass one numeric "
                "column: convert text or True/False with .astype(float)."
            )
        self.instruments = None if instruments is None else self.columns(instruments)

    @property
    def evaluator(self) -> Evaluator:
        """Evaluates formulas on these rows."""
        if self._formula is not None:
            assert self.frame is not None
            frame, environment = self.frame, self._formula.environment
        else:
            own = {n: v for b in self._arrays for n, v in zip(b.names, b.values.T, strict=True)}
            frame = pd.DataFrame(own, index=self.sample.index)
            if self.frame is not None:
                others = [name for name in self.frame.columns if name not in own]
                for _, values, rows in map(self.sample.named, others):
                    frame[values.name] = values.array if rows is None else values.array[rows]
            environment = patsy.EvalEnvironment([{}])
        frame = frame if self.rows is None else frame.iloc[self.rows]
        return Evaluator(frame, environment, lambda: self.panel)

    def columns(self, spec: Any) -> Block:
        """Evaluate a formula's right side or a list of terms, or take the columns as given."""
        if isinstance(spec, list | tuple) and all(isinstance(term, str) for term in spec):
            spec = " + ".join(spec) or "1"
        if isinstance(spec, str):
            return self.evaluator.right(spec)
        return self._cut(self._given(spec, "instruments", "z"))

    def complete(self, weights: Spec, missing: str) -> tuple[PanelData, Ints]:
        """Return the rows that have every variable and a weight, and their places among these."""
        blocks = [block for block in (self.outcome, self.design, self.instruments) if block]
        wanted = self.wanted if self.rows is None else self.wanted[self.rows]
        usable = wanted & _known(blocks, wanted)
        if (
            choose("missing", missing, ("drop", "raise", "none")) != "drop"
            and (usable != wanted).any()
        ):
            raise PanelCovError(
                f"{np.count_nonzero(usable != wanted)} rows have missing values. Pass "
                "missing='drop' to leave them out."
            )
        self._require_labels()
        if not usable.any():
            raise PanelCovError(
                "No row has all the model's variables. Check the data for missing values, and that "
                "no lag is as long as the panel."
            )
        table = self.design.table
        if table is None:
            table = np.empty((len(usable), 1 + len(self.design.names)), order="F")
            table[:, :1], table[:, 1:] = self.outcome.values, self.design.values
        index = self.sample.index
        data = PanelData(
            table,
            self.outcome.names + self.design.names,
            self.outcome.terms + self.design.terms,
            self.panel,
            self.panel.period.row_positions,
            self.sample.nobs,
            self.rows,
            instruments=self.instruments and self.instruments.values,
            instrument_names=self.instruments and self.instruments.names,
            labels=index if index is None or self.rows is None else index[self.rows],
            frame=self.frame,
        )
        places = np.flatnonzero(usable)
        data = data if usable.all() else data.take(places)
        if weights is not None:
            values = numbers(
                replace(self.sample, active=data.rows), weights, "weights", allow_missing=True
            )
            if (values < 0).any() or not (values > 0).any():
                raise PanelCovError("weights has negative values or no positive one. Correct them.")
            data, counted = replace(data, weights=values), np.flatnonzero(values > 0)
            if len(counted) < len(values):
                data, places = data.take(counted), places[counted]
        data.panel.require_unique("A panel model")
        return data, places

    def _require_labels(self) -> None:
        """A row without a unit or a time is an error, unless it is incomplete anyway."""
        if self.rows is None:
            return
        unlabelled = np.setdiff1d(np.flatnonzero(self.wanted), self.rows)
        if self._formula is None:
            lacking = np.any([np.isnan(b.values[unlabelled]).any(axis=1) for b in self._arrays], 0)
        else:
            assert self.frame is not None
            text = self._formula.text.replace("~", "+")
            used = [name for name in self.frame.columns if _names_in(text, name)]
            lacking = self.frame[used].iloc[unlabelled].isna().any(axis=1).to_numpy()
        if not lacking.all():  # raises the error that names the column
            chosen = self.sample.take(unlabelled[~lacking])
            resolve_panel(chosen, *split_index(self._index), time_step=self._time_step)

    def _given(self, values: Any, role: str, stem: str) -> Block:
        if values is None:
            return Block(np.ones((self.sample.nobs, 1)), ["const"], ["const"])
        labelled = isinstance(values, pd.Series | pd.DataFrame)
        frame = pd.DataFrame(values if labelled else np.asarray(values))
        rows = self.sample.aligned(role, frame.iloc[:, 0] if labelled else frame.to_numpy()).rows
        try:
            array: Floats = frame.to_numpy(float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise PanelCovError(
                f"{role} is not numeric ({error}). Make dummies of text columns, or use "
                "from_formula."
            ) from None
        array = array if rows is None else array[rows]
        names = list(frame.columns)
        if not labelled or (values.ndim == 1 and values.name is None):
            names = _default_names(array, stem)
        return Block(array, names, [str(name) for name in names])

    def _cut(self, block: Block) -> Block:
        return block if self.rows is None else block._replace(values=block.values[self.rows])


def _names_in(text: str, name: object) -> bool:
    return bool(re.search(rf"(?<![\w.]){re.escape(str(name))}(?![\w.(])", text))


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
    positions = pd.Series(np.arange(len(frame)), index=frame.index)
    wanted = np.zeros(len(frame), bool)
    wanted[positions.loc[subset(frame) if callable(subset) else subset]] = True
    if not wanted.any():
        raise PanelCovError("subset chooses no rows. Check its condition.")
    return wanted


def _known(blocks: list[Block], wanted: Bools) -> Bools:
    """Mark the rows without a missing value. An infinite one is an error."""
    known = np.ones(len(wanted), bool)
    for block in blocks:
        for name, column in zip(block.names, block.values.T, strict=True):
            with np.errstate(all="ignore"):
                clean = np.isfinite(column.sum())
            if not clean:
                if (np.isinf(column) & wanted).any():
                    raise PanelCovError(
                        f"{name!r} has infinite values, as the log of zero is. Drop those rows, or "
                        "transform the variable otherwise."
                    )
                known &= ~np.isnan(column)
    return known
