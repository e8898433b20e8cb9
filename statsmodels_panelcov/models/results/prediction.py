"""New rows, made ready for a fitted panel model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelCovError, listing, warn
from ..._types import Floats, Ints, Results, Spec
from ...structure.labels import plain_values
from ...structure.ordering import label_order
from ...structure.panel import Panel, resolve_panel, split_index
from ...structure.sample import Origin, Sample, as_frame
from ...structure.spec import dimension
from ..absorption.effects import Effects
from ..specification.effects import effect_labels
from ..specification.formula import Block, Evaluator
from ..specification.lags import earlier_rows, take


class Rows:
    """The regressors of the rows to predict, and where those rows are in the panel."""

    def __init__(
        self,
        results: Results,
        exog: Any,
        transform: bool,
        index: Spec,
        environment: patsy.EvalEnvironment,
    ) -> None:
        self.results, self.model, self.index = results, results.model, index
        self.fitted = exog is None
        if self.fitted:
            self.labels, design = self.model.inputs.labels, self.model.exog
        else:
            frame = _as_table(exog)
            self.labels = None if frame is None else frame.index
            if frame is not None:
                self.sample = Sample.of_frame(frame)
            if frame is not None and transform and self.model.formula:
                evaluator = Evaluator(frame, environment, lambda: self.panel)
                design = evaluator.rebuild(_recipe(results, environment))[:, self.model._kept]
            else:
                design = self._columns(exog if frame is None else frame)
                if frame is None:
                    self.sample = Sample((Origin(len(design), None),))
        if results._space == "differences":
            changes = design - take(design, earlier_rows(self.panel, 1))
            if self.model.data.const_idx is not None:
                changes[:, self.model.data.const_idx] += design[:, self.model.data.const_idx]
            design = changes
        self.design: Floats = design

    @cached_property
    def panel(self) -> Panel:
        """The units and periods of these rows."""
        if self.fitted:
            return self.model.inputs.spaced
        return resolve_panel(self.sample, *self._specs(), time_step=self.model.time_step)

    def label(self, values: Floats) -> Any:
        """Give predictions the rows' labels."""
        return values if self.labels is None else pd.Series(values, self.labels)

    def effects(self) -> Floats | float:
        """Return each row's fixed effects; NaN where one has no estimate."""
        if self.places is None:
            warn(
                "The new data does not say which unit or period each row is in, so the mean effect "
                "is used. Pass index=(unit, time), or effects=False for x'b alone."
            )
            return self.results._mean_effect
        estimates = self.results._effects.values()
        return sum(take(e.to_numpy(), at) for e, at in zip(estimates, self.places, strict=True))

    def uncertainty(self, with_effects: bool) -> tuple[Floats, Floats | float]:
        """Return the predictions' derivatives by the slopes, and the variance that effects add."""
        if not with_effects or not self.results._effects:
            return self.design, 0.0
        model, weights = self.model, self.model.inputs.weights
        if self.places is None:
            total = len(model.exog) if weights is None else weights.sum()
            return self.design - np.average(model.exog, 0, weights), self.results.scale / total
        labels = [effect_labels(model.inputs.panel, name)[0] for name in self.results._effects]
        codes = [label_order(one)[at] for one, at in zip(labels, self.places, strict=True)]
        effects = Effects(labels, weights)
        absorbed = sum(one[at] for one, at in zip(effects.estimate(model.exog), codes, strict=True))
        unknown = np.where(np.min(self.places, axis=0) < 0, np.nan, 0)
        return self.design - absorbed, self.results.scale * effects.variances(codes) + unknown

    @cached_property
    def places(self) -> list[Ints] | None:
        """Each row's place among each set's sorted effects, or −1. None if the rows do not say."""
        places = []
        for name, estimates in self.results._effects.items():
            if self.fitted or (self.index is not None and split_index(self.index)[1] is None):
                labels = effect_labels(self.panel, name)[0]
            else:
                spec = self._specs()[name == "time"]
                if spec is None and getattr(self.sample.index, "nlevels", 1) != 2:
                    return None
                labels = (
                    effect_labels(self.panel, name)[0]
                    if spec is None
                    else dimension(self.sample, spec, name)
                )
            places.append(estimates.index.get_indexer(plain_values(labels.values))[labels.codes])
        return places

    def _specs(self) -> tuple[Spec, Spec]:
        if self.index is not None:
            return split_index(self.index)
        unit, time = (
            name if name in self.sample.names() else None for name in self.results._index_names
        )
        return unit, time

    def _columns(self, exog: Any) -> Floats:
        names = [self.results._names[1 + j] for j in self.model._kept]
        if isinstance(exog, pd.DataFrame) and set(names) <= set(exog.columns):
            return exog[names].to_numpy(float, na_value=np.nan)
        values = np.asarray(exog, float)
        values = (
            values.reshape((-1, 1) if len(names) == 1 else (1, -1)) if values.ndim < 2 else values
        )
        if values.shape[1] == len(self.results._names) - 1:
            return values[:, self.model._kept]
        if values.shape[1] != len(names):
            raise PanelCovError(
                f"exog has {values.shape[1]} columns. Pass the model's {len(names)} regressors: "
                f"{listing(names, 8)}."
            )
        return values


def _as_table(exog: Any) -> pd.DataFrame | None:
    """Return labelled columns as a DataFrame, and None for a bare array."""
    if isinstance(exog, pd.Series):
        return exog.to_frame()
    return as_frame(exog) if hasattr(exog, "keys") or hasattr(exog, "to_pandas") else None


def _recipe(results: Results, environment: patsy.EvalEnvironment) -> Block:
    """Return how the regressors were built. After loading, that is learnt again from the data."""
    model, names = results.model, results._names[1:]
    if hasattr(model, "_design"):
        return model._design
    if model._evaluated is None:
        return Block(np.empty(0), names, names)
    rows, panel = model._evaluated
    frame = model.data.frame if rows is None else model.data.frame.iloc[rows]
    block = Evaluator(frame, environment, lambda: Panel.from_plain(panel)).sides(model.formula)[1]
    if block.names != names:
        raise PanelCovError(
            "The formula no longer gives the regressors that were fitted. Define the functions and "
            "variables that it uses as they were, or fit the model again."
        )
    return block
