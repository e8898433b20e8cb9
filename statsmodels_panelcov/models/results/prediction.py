"""New rows, made ready for a fitted panel model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._errors import PanelCovError, listing, warn
from ..._types import Floats, Ints, Results, Spec
from ...structure.labels import factorize, plain_values
from ...structure.ordering import label_order
from ...structure.panel import ROW_ORDER, Panel, has_default_index, resolve_panel, split_index
from ...structure.sample import Origin, Sample, as_frame
from ...structure.spec import dimension, dimensions
from ...structure.time import Periods, in_order
from ..specification.effects import effect_labels
from ..specification.expressions import callers_names
from ..specification.formula import Evaluator, Recipe
from ..specification.lags import earlier_rows, take
from ..specification.syntax import EffectTerm, parse
from .effects import blind_spot


class Rows:
    """The regressors of the rows to predict, and where those rows are in the panel."""

    def __init__(
        self,
        results: Results,
        exog: Any,
        transform: bool,
        index: Spec,
        absorb: Spec,
        environment: patsy.EvalEnvironment,
    ) -> None:
        self.results, self.model, self.index, self.absorb = results, results.model, index, absorb
        self.fitted = exog is None
        self.evaluator: Evaluator | None = None
        if self.fitted:
            self.labels, design = self.model.inputs.labels, self.model.exog
        else:
            frame = _as_table(exog)
            self.labels = None if frame is None else frame.index
            if frame is not None:
                self.sample = Sample.of_frame(frame)
                names = vars(self.model).get("_names")
                if names is None:  # the results were loaded
                    names = callers_names(f"{self.model.formula} {results._terms}", environment)
                recipe = recipe_for(results, names) if transform and self.model.formula else {}
                self.evaluator = Evaluator(
                    frame, names, lambda: self.panel, dict(recipe.get("learnt", {}))
                )
            if self.evaluator is not None and recipe:
                design = self.model._extended(self.evaluator.build(recipe), self)[
                    :, self.model._kept
                ]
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
        panel = resolve_panel(self.sample, *self._specs(), time_step=self.model.time_step)
        known = self.model._periods
        if known is None and self.model._inputs is not None:  # format 1 kept only the fitted ones
            known = self.model.inputs.panel.period.values
        if known is None or self.model.time_step is not None or panel.period.name == ROW_ORDER:
            return panel
        return replace(panel, period=_among(panel.period, known))

    def linear(self, with_effects: bool) -> Floats:
        """Return x'b, with the effects if they are wanted."""
        slopes = self.design @ self.results.params[: self.design.shape[1]]
        return slopes + self.effects() if with_effects and self.results._effects else slopes

    def label(self, values: Floats) -> Any:
        """Give predictions the rows' labels."""
        return values if self.labels is None else pd.Series(values, self.labels)

    def effects(self) -> Floats | float:
        """Return each row's fixed effects; NaN where the fit does not identify them."""
        if self.places is None:
            warn(
                "The new data does not say which unit or period each row is in, so the mean effect "
                "is used. Pass index=(unit, time), or effects=False for x'b alone."
            )
            return self.results._mean_effect
        total = self._sum([one.to_numpy() for one in self.results._effects.values()])
        blind = None if self.fitted else blind_spot(self.results)
        apart = np.zeros(len(total), bool) if blind is None else np.abs(self._sum(blind)) > 1e-5
        if apart.any():
            warn(
                f"No fitted rows link the effects of {np.count_nonzero(apart)} of the new rows, so "
                "their sum is not identified, and the prediction is NaN. Pass effects=False for "
                "x'b alone."
            )
        return np.where(apart, np.nan, total)

    @cached_property
    def _slopes(self) -> list[Floats | None]:
        """What multiplies each of the effects on these rows; None for a level."""
        terms = [EffectTerm(*term) for term in self.results._terms]
        found: list[Floats | None] = [] if terms else [None] * len(self.results._effects)
        for j, term in enumerate(terms):
            found += [None] * term.level
            if self.fitted and term.slopes:
                found += list(self.model.inputs.absorbed[j].slopes.T)
            elif self.evaluator is not None:
                found += [self.evaluator.numbers(code, "The slope") for code in term.slopes]
        return found

    def _sum(self, effects: list[Floats]) -> Floats:
        parts = zip(effects, self.places or (), self._slopes, strict=True)
        return np.sum([take(one, at) * (1 if z is None else z) for one, at, z in parts], axis=0)

    def _of_index(self) -> list[pd.Index] | None:
        found = []
        for name in self.results._effects:
            spec = None if self.fitted else self._specs()[name == "time"]
            alone = self.index is not None and split_index(self.index)[1] is None
            if spec is None and not (self.fitted or alone or has_default_index(self.sample)):
                return None
            labels = (
                effect_labels(self.panel, name)[0]
                if spec is None or alone
                else dimension(self.sample, spec, name)
            )
            found.append(plain_values(labels.values)[labels.codes])
        return found

    def _listed(self) -> list[pd.Index]:
        terms = [EffectTerm(*term) for term in self.results._terms]
        if self.fitted or self.absorb is not None:
            sets = (
                [one.labels for one in self.model.inputs.absorbed]
                if self.fitted
                else dimensions(self.sample, self.absorb, "absorb")
            )
            if len(sets) != len(terms):
                raise PanelCovError(
                    f"absorb has {len(sets)} effects, and the model {len(terms)}. Pass them all."
                )
            found = [plain_values(labels.values)[labels.codes] for labels in sets]
        elif absent := [
            name for t in terms for name in t.columns if name not in self.sample.names()
        ]:
            raise PanelCovError(
                f"The new data has no column {listing(absent)}, so its effects are not known. Add "
                "it, or pass absorb=<labels>, or effects=False for x'b alone."
            )
        else:
            columns = [
                [np.asarray(self.sample.named(name).values) for name in t.columns] for t in terms
            ]
            found = [
                pd.MultiIndex.from_arrays(one) if len(one) > 1 else pd.Index(one[0])
                for one in columns
            ]
        return [
            values
            for term, values in zip(terms, found, strict=True)
            for _ in range(term.level + len(term.slopes))
        ]

    def uncertainty(self, with_effects: bool) -> tuple[Floats, Floats | float]:
        """Return the predictions' derivatives by the slopes, and the variance that effects add."""
        if not with_effects or not self.results._effects:
            return self.design, 0.0
        model, effects = self.model, self.results.solver()
        if self.places is None:
            total = len(model.exog) if effects.weights is None else effects.weights.sum()
            return self.design - np.average(
                model.exog, 0, effects.weights
            ), self.results.scale / total
        sets = model.inputs.effect_sets(self.results.solution.absorbed)
        orders = [label_order(one.labels) for one in sets for _ in one.names]
        codes = [order[at] for order, at in zip(orders, self.places, strict=True)]
        chosen, gradient = effects.on_lines(codes, self._slopes), self.design
        for effect, (at, z) in zip(effects.estimate(model.exog), chosen, strict=True):
            gradient = gradient - effect[at] * (1 if z is None else z[:, None])
        unknown = np.where(np.min(self.places, axis=0) < 0, np.nan, 0)
        return gradient, self.results.scale * effects.variances(chosen) + unknown

    @cached_property
    def places(self) -> list[Ints] | None:
        """Each row's place among each set's sorted effects, or −1. None if the rows do not say."""
        found = self._listed() if self.results._terms else self._of_index()
        if found is None:
            return None
        pairs = zip(self.results._effects.values(), found, strict=True)
        return [estimates.index.get_indexer(values) for estimates, values in pairs]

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


def recipe_for(results: Results, names: Mapping[str, Any]) -> Recipe:
    """Return how the regressors were built. For results of format 1, that is learnt again."""
    model, given = results.model, results._names[1:]
    if model._recipe is not None:
        return model._recipe
    if model._evaluated is None:  # plain columns
        return {
            "names": given,
            "levels": {},
            "products": [[] if name == "Intercept" else [(name, None)] for name in given],
        }
    rows, panel = model._evaluated
    frame = model.data.frame if rows is None else model.data.frame.iloc[rows]
    recipe = Evaluator(frame, names, lambda: Panel.from_plain(panel)).recipe(
        parse(model.formula).regressors, None
    )
    if recipe["names"] != given:
        raise PanelCovError(
            "The formula no longer gives the regressors that were fitted. Define the functions and "
            "variables that it uses as they were, or fit the model again."
        )
    return recipe


def _among(periods: Periods, known: pd.Index) -> Periods:
    """Space new periods by the model's, so that one which the new rows skip is still a gap."""
    same = periods.values.dtype == known.dtype
    both = (
        periods.values.append(known)
        if same
        else plain_values(periods.values).append(plain_values(known))
    )
    together = in_order(factorize(periods.name, both))
    calendar = together.row_positions[: periods.size]
    return replace(periods, calendar=calendar)
