"""The models whose rows may be in memory or on Dask. Dask is imported only when it is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from ..._errors import NoRowsError, PanelCovError
from ..._types import Floats, Results, Spec
from ...extract.abilities import AbsorbedEffects, Regression
from ...extract.parts import Parts, ScoreArrays
from ..absorption.absorber import Absorber
from ..absorption.pruning import keeps_all, not_singletons
from ..results.base import PanelResults
from ..results.description import describe_columns, describe_shape, hidden_constant
from ..rows.blocks import Block, Rows, in_memory
from ..solvers.likelihood import is_canonical
from ..solvers.linear import LinearFit, fit_linear
from ..specification.effect_sets import LISTED, EffectSet
from ..specification.inputs import PanelData
from ..specification.model_spec import Formula, ModelSpec
from .panel_model import PanelModel

if TYPE_CHECKING:
    from ..rows.dask_data import DaskData
    from ..rows.partitions import Partitions


@dataclass(frozen=True)
class OnDask:
    """A model's rows on Dask, and one made-up row that describes their columns."""

    data: DaskData
    rows: Partitions
    example: PanelData


class AnyRowsModel(PanelModel):
    """A model that is estimated from sums over its rows. On Dask it has no `endog` or `exog`."""

    _dask: OnDask | None = None
    #: What results say about rows that are not in memory.
    _described: dict[str, Any] | None = None

    def without_rows(self) -> PanelCovError:
        """Describe why the rows are not at hand."""
        if self._described is None:
            return super().without_rows()
        return NoRowsError(
            "This needs the rows in memory, and the model was fitted on a Dask DataFrame. "
            "Until it is saved, such a fit takes the cov_types "
            "'heteroskedastic' and 'cluster-robust' (type='HC0' or 'HC1'), "
            "'driscoll-kraay' and 'cosine'. "
            "For anything else, fit the model on data.compute()."
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_dask"}

    def _read_dask(self, spec: ModelSpec, formula: Formula, data: Any, index: Spec) -> None:
        from ..rows.dask_data import DaskData

        effect = getattr(self, "effect", None)
        of_index = None if effect == LISTED else effect
        source = DaskData(spec, data, formula.subset, index, self.time_step, of_index)
        unique_pairs = self.needs_unique and not spec.lists_effects
        source.read_labels(unique_pairs=unique_pairs)
        staying = not_singletons(source.effects_alone()) if self.drop_singletons else None
        if staying not in (None, keeps_all):
            source.keep(staying)
            source.read_labels(unique_pairs=unique_pairs, quiet=True)
        self._dask = OnDask(source, *source.finish(self._remedy_for_repeats))
        self._recipe = source.design.regressors
        self.has_index = bool(source.index)
        self._described = {}
        self._effect_names = [term.names[-1] for term in source.reader.spec.effects]
        self._adopt(self._dask.example, list(range(len(self._dask.example.names) - 1)))

    def _show(self, inputs: PanelData, kept: list[int]) -> None:
        super()._show(inputs, kept)
        if self._dask is not None:
            self.__dict__.update(endog=None, exog=None, _inputs=None)

    def _rows(self) -> tuple[Rows, PanelData]:
        """Return the rows with their effects, and the description of their columns."""
        if self._dask is not None:
            return self._dask.rows, self._dask.example
        inputs = self.inputs
        return in_memory(inputs, getattr(self, "effect", None)), inputs

    def _fitted(self) -> Results:
        rows, inputs = self._rows()
        fit = fit_linear(rows, inputs.columns())
        effect = getattr(self, "effect", None)
        if self._dask is None:
            solution = fit.in_memory()
            return self._results_of(
                inputs, solution if effect is None else solution.absorbing(effect)
            )
        self._describe_dask(fit.rows, fit.solution.kept, self._hidden_constant_of(fit))
        self._account_for(inputs, fit.solution, rows.nobs)
        results = PanelResults.of(self, fit.solution, rows.nobs)
        self._attach_dask(results, fit.rows, fit.scores, fit.absorber, fit.solution.effects)
        return results

    def _describe_data(self) -> dict[str, Any]:
        return self._described or super()._describe_data()

    def _hidden_constant_of(self, fit: LinearFit) -> Floats | None:
        assert self._dask is not None
        if not self.estimates_level or self._dask.example.constant() is not None:
            return None
        return hidden_constant(fit.triangle.columns[:, 1:][:, fit.solution.kept], fit.triangle.ones)

    def _describe_dask(self, rows: Any, kept: list[int], ones: Floats | None) -> None:
        """Note what results will say about the data, given the `rows` that were fitted."""
        assert self._dask is not None
        example = self._dask.example
        self._note_left_out(self._dask.rows.tally.left_out)
        shape = describe_shape(example.names, rows.n_rows, *self._dask.data.panel_shape(rows))
        self._described = {**shape, **describe_columns(example, kept), "_ones": ones}

    def _attach_dask(
        self,
        results: PanelResults,
        rows: Any,
        scores: Callable[[Block], ScoreArrays],
        absorber: Absorber | None,
        effects: list[Floats],
    ) -> list[EffectSet]:
        """Give results their effects and their way to the scores, while the rows are in reach."""
        assert self._dask is not None
        results._arrays = None
        results._partitioned = DaskScores(self._dask.data, rows, scores, absorber and absorber.rank)
        results._data_attr.append("_partitioned")
        if absorber is None:
            return []
        sets = self._dask.data.effect_sets(absorber.rank.present)
        results.keep_effects(sets, absorber.of_present_groups(effects))
        results.keep_null_vector(sets, absorber)
        return sets


@dataclass(frozen=True)
class DaskScores:
    """The way from results to the scores of their rows on Dask. It is not saved."""

    data: DaskData
    rows: Partitions
    scores: Callable[[Block], ScoreArrays]
    rank: Any

    def parts(self, results: Results, information: str | None) -> Parts:
        """Return what the covariances are made of."""
        from ..rows.score_sums import BlockScores, PartitionedEffect, PartitionedRows

        family = getattr(results.model, "family", None)
        if family and information == "observed" and not is_canonical(family):
            raise PanelCovError(
                "The observed information needs the rows in memory. Pass information='expected'."
            )
        classical = results.normalized_cov_params * results.scale
        bread = classical if family else results.normalized_cov_params
        scores = BlockScores(self.scores, bread)
        source = PartitionedRows(
            self.data, self.rows, scores, classical, results.model.without_rows()
        )
        parts = Parts(
            bread, source, len(bread), linear=not family, regression=Regression(not family)
        )
        if self.rank is None:
            return parts
        groups, sizes = map(PartitionedEffect, self.rank.used), filter(None, self.rank.sizes)
        sets: Any = SimpleNamespace(groups=list(groups), sizes=list(sizes))
        return replace(parts, effects=AbsorbedEffects(sets, self.rank.count))
