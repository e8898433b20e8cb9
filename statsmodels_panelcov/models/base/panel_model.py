"""What all panel models share: their input, their fit and their link to the covariances."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import Model

from ..._errors import KeywordError, PanelCovError, UnsupportedModelError, listing
from ..._linalg import columns_of
from ..._saving import Saved
from ..._types import Floats, Ints, Results, Spec
from ...covariance.estimate import check_keywords
from ...extract.extractors import data_removed, extractor
from ...extract.parts import Parts
from ...extract.rows import SUBSET
from ...plugin.cov_types import find_cov_type
from ...plugin.fitting import covariance_keywords
from ...plugin.results import wrap
from ...plugin.robust import robust_results
from ...structure.sample import as_frame, is_partitioned
from ..absorption.pruning import not_singletons
from ..results.account import Account, with_causes
from ..results.base import PanelResults
from ..results.description import describe_columns, describe_panel, hidden_constant
from ..rows.blocks import EffectBlock, effects_alone
from ..solvers.solution import SEPARATING, Solution
from ..solvers.triangle import Triangle
from ..specification.complete_rows import SINGLETON, CompleteRows
from ..specification.effect_sets import effect_labels
from ..specification.expressions import callers_names
from ..specification.inputs import PanelData
from ..specification.model_spec import Formula, ModelSpec
from ..specification.recipes import Recipe
from ..specification.source import Source

_OPTIONAL = ("weights", "instruments", "absorb")


class PanelModel(Saved, Model):
    """The base of the panel models. Subclasses list their options and say how to estimate."""

    is_panel_model = True
    title: ClassVar[str]
    #: Which of `weights`, `instruments` and `absorb` the estimator can use.
    accepts: ClassVar[tuple[str, ...]] = ("weights", "instruments")
    #: Whether it needs an index, and one in which no pair repeats, unless its effects are listed.
    needs_index: ClassVar[bool] = True
    needs_unique: ClassVar[bool] = True
    #: Whether a combination of its regressors can stand for the constant.
    estimates_level: ClassVar[bool] = True
    #: Whether it can do without regressors.
    fits_effects_alone: ClassVar[bool] = False
    has_index = True
    drop_singletons = False
    n_singletons = 0
    #: How many rows were left out by cause, and the fields of the latest fit's `Account`.
    _left_out: Mapping[str, int] = {}
    _account: Mapping[str, Any] = {}
    #: The names of the weights by role, and of the listed effects.
    _weight_names: Mapping[str, str] = {}
    _effect_names: Sequence[str] = ()
    #: How `predict` builds the regressors, and all the periods of the data that was given.
    _recipe: Recipe | None = None
    _periods: pd.Index | None = None
    #: Format 1 kept no recipe, but the rows and the panel from which to learn it again.
    _evaluated: tuple[Ints | None, Any] | None = None

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        index: Spec = None,
        weights: Spec = None,
        instruments: Any = None,
        absorb: Spec = None,
        data: Any = None,
        time_step: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        given = {"weights": weights, "instruments": instruments, "absorb": absorb}
        unknown.update(
            {name: v for name, v in given.items() if v is not None and name not in self.accepts}
        )
        if unknown:
            check_keywords(type(self).__name__, unknown, self._keywords())
        self.formula: str | None = None
        self.time_step = time_step
        formula = endog if isinstance(endog, Formula) else None
        # A generalised linear model has left its offsets and frequency weights in `_numbers`.
        numbers = {"weights": weights, **self.__dict__.pop("_numbers", {})}
        spec = ModelSpec.of(formula, instruments, numbers, absorb, missing)
        self._check_spec(spec)
        self._weight_names = {
            role: str(given if isinstance(given, str) else getattr(given, "name", None) or "given")
            for role, given in spec.numbers.items()
            if role.endswith("weights")
        }
        if formula is not None:
            self._names = formula.names
        if formula is not None and is_partitioned(data):
            if instruments is not None and spec.instruments is None:
                raise PanelCovError("With a Dask DataFrame, instruments must name its columns.")
            self._read_dask(spec, formula, data, index)
            return
        inputs = endog
        if not isinstance(endog, PanelData):
            needs_panel = self.needs_index and not spec.lists_effects
            given_data = endog, exog, instruments, data, index, time_step
            inputs = self._read(Source(spec, *given_data, needs_panel=needs_panel))
        self.has_index = inputs.index is not None
        self._effect_names = [one.names[-1] for one in inputs.absorbed]
        self._adopt(inputs, list(range(len(inputs.names) - 1)))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        index: Spec = None,
        *,
        subset: Any = None,
        eval_env: int = 0,
        **kwargs: Any,
    ) -> Any:
        """Build the model from a formula, which may use ``lag(x, k)``, ``lead`` and ``diff``.

        Parameters
        ----------
        formula : str
            In patsy's syntax, such as ``"y ~ lag(y, 1) + np.log(x)"``. Instruments may follow as
            ``| price ~ cost``, and for the fixed-effects models, effects before them.
        data : DataFrame
            Of pandas, polars or Arrow. The pooled and fixed-effects models also take Dask's.
        index : (unit, time), optional
            Names or values. By default the two levels of the data's MultiIndex.
        subset : optional
            The rows to fit, as for ``data.loc``. Lags still look at the others.
        eval_env : int, default 0
            How many callers up to look for names that are not in the data.
        **kwargs
            The model's options.
        """
        text = f"{formula} {[kwargs.get(name) for name in ('instruments', 'gmm')]}"
        names = callers_names(text, patsy.EvalEnvironment.capture(eval_env, reference=1))
        return cls(Formula(formula, names, subset), index=index, data=data, **kwargs)

    def fit(
        self,
        cov_type: str = "nonrobust",
        cov_kwds: Any = None,
        use_t: bool | None = None,
        **unknown: Any,
    ) -> Results:
        """Estimate the model.

        Parameters
        ----------
        cov_type : str, default "nonrobust"
            Any of this package's covariance types, or statsmodels' "cluster" and "HC0" to "HC3".
        cov_kwds : dict, optional
            Its keywords. The units and the time default to the model's index.
        use_t : bool, optional
            False for normal rather than t inference.
        """
        if unknown:
            raise KeywordError(
                f"fit() has no keyword {listing(unknown)}. "
                "Keywords of the covariance go in cov_kwds={...}, "
                "and the model's options go where the model is built."
            )
        if cov_type == "nonrobust" and cov_kwds:
            raise KeywordError("cov_kwds has no effect without a cov_type. Pass one.")
        kwds = covariance_keywords(find_cov_type(cov_type), cov_kwds, use_t)
        results = self._fitted()
        if cov_type != "nonrobust":
            return robust_results(results, cov_type, **kwds)
        if use_t is not None:
            results.use_t = use_t
        return wrap(results)

    fit.handles_cov_types = True  # type: ignore[attr-defined]

    def predict(self, params: Floats, exog: Any = None) -> Floats:
        """Return x'b, without effects. The results' ``predict`` adds them and reads formulas."""
        design = np.asarray(self.exog if exog is None else exog)
        if design.shape[-1] > len(params):  # all the formula's columns, the dropped ones too
            given = len(self._recipe["names"]) if self._recipe else len(self.inputs.names) - 1
            design = design[..., self._kept] if design.shape[-1] == given else design
        return design @ np.asarray(params)

    @property
    def inputs(self) -> PanelData:
        """The rows that the model uses, with all the regressors that it was given."""
        if self._inputs is None:
            raise self.without_rows()
        return PanelData.from_plain(self._inputs)

    def without_rows(self) -> PanelCovError:
        """Describe why the rows are not at hand."""
        return data_removed()

    def __getstate__(self) -> dict[str, Any]:
        # The caller's functions need not pickle. After loading, `predict` looks for them anew.
        return {name: value for name, value in vars(self).items() if name != "_names"}

    def _check_spec(self, spec: ModelSpec) -> None:
        """Refuse the parts of a formula that the estimator cannot use."""
        if spec.parsed is None:
            return
        self.formula = spec.parsed.regression
        if spec.effects and "absorb" not in self.accepts:
            raise PanelCovError(
                f"{type(self).__name__} takes no effects after '|'. "
                "Use FixedEffects, or effect= where the model has it. "
                "Instruments go in instruments=, or as '| x ~ z'."
            )
        if spec.parsed.instruments and "instruments" not in self.accepts:
            raise PanelCovError(f"{type(self).__name__} takes no instruments. Leave them out.")

    def _read(self, source: Source) -> PanelData:
        """Choose the rows to fit, and build the variables on them."""
        rows = source.complete_rows()
        if self.drop_singletons:
            rows = self._without_singletons(source, rows)
        self._note_left_out(rows.left_out)
        design = source.design(rows)
        inputs, self._recipe = source.inputs(rows, design), design.regressors
        if inputs.index is not None:
            self._periods = source.panel.period.values
            if self.needs_unique and not source.spec.lists_effects:
                inputs.index.require_unique("A panel model", self._remedy_for_repeats)
        return self._prepare(source, inputs, rows.places)

    def _without_singletons(self, source: Source, rows: CompleteRows) -> CompleteRows:
        sets = rows.effects or effect_labels(source.panel.take(rows.places), self.effect)
        effects = effects_alone([*map(EffectBlock.of, sets)], rows.numbers.get("freq_weights"))
        staying = not_singletons(effects)
        return rows if staying is None else rows.keep(staying(effects.block), SINGLETON)

    def _note_left_out(self, counts: Mapping[str, int]) -> None:
        self._left_out = {**self._left_out, **{cause: int(n) for cause, n in counts.items()}}
        self.n_singletons = self._left_out.get(SINGLETON, self.n_singletons)

    @property
    def _remedy_for_repeats(self) -> str:
        return " Effects listed after '|' allow repeats." if "absorb" in self.accepts else ""

    def _read_dask(self, spec: ModelSpec, formula: Formula, data: Any, index: Spec) -> None:
        """Take a Dask DataFrame. `as_frame` says why most models cannot."""
        as_frame(data)

    def _keywords(self) -> list[str]:
        found = [
            name
            for base in (type(self), PanelModel)
            for name, parameter in inspect.signature(base.__init__).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        ]
        return [name for name in found if name not in _OPTIONAL or name in self.accepts]

    def _prepare(self, source: Source, inputs: PanelData, places: Ints) -> PanelData:
        """Adjust the input, while the incomplete rows are still at hand."""
        return inputs

    def _extended(self, design: Floats, rows: Any) -> Floats:
        """Add to the regressors of new rows the columns that `_prepare` added."""
        return design

    def _solve(self, inputs: PanelData) -> Solution:
        raise NotImplementedError

    def _fitted(self) -> Any:
        inputs = self.inputs
        return self._results_of(inputs, self._solve(inputs))

    def _results_of(self, inputs: PanelData, solution: Solution) -> PanelResults:
        """Turn a regression on rows in memory into results."""
        nobs = float(len(solution.residuals))
        self._account_for(inputs, solution, nobs)
        results = PanelResults.of(self, solution, nobs)
        if solution.absorbed:
            results.keep_effects(inputs.effect_sets(solution.absorbed), solution.effects)
        return results

    def _account_for(self, inputs: PanelData, solution: Solution, nobs: float) -> None:
        """Check that a solution leaves something to report, and `_settle` it."""
        if solution.effects_rank >= nobs:
            raise PanelCovError(
                f"There are as many effects as observations ({nobs:g}), "
                "so they fit every row exactly, as when each group has one row. "
                "Absorb fewer or coarser effects."
            )
        sizes = zip(self._effect_names, solution.effect_sizes or (), strict=False)
        meant = [
            name
            for name in inputs.instrumented or ()
            if inputs.names.index(name) - 1 in solution.kept
        ]
        self._settle(
            inputs,
            solution.kept,
            solution.dropped,
            instruments=solution.dropped_instruments,
            redundant=[name for name, size in sizes if not size],
            reproduced=[name for name in meant if name not in solution.instrumented_names],
        )
        if (count := len(solution.params) + solution.effects_rank) > nobs - 1:
            raise PanelCovError(
                f"The model has {count:g} parameters and effects for {nobs:g} observations, "
                "which leaves no degrees of freedom. Use fewer regressors or more data."
            )

    def _settle(
        self, inputs: PanelData, kept: list[int], dropped: dict[str, list[Any]], **more: Any
    ) -> None:
        """Keep these regressors, and draw up the `Account`, which `more` adds to."""
        unestimated = with_causes(dropped)
        is_meant = self.fits_effects_alone and (dropped.get(SEPARATING) or not unestimated)
        if not kept and not is_meant:
            raise PanelCovError(
                f"No regressor is left to estimate{unestimated and ': '}{unestimated}. "
                "Add one that varies, or use another model or effect."
            )
        account = Account(regressors=dropped, **more)
        account.warn()
        self._account = asdict(account)
        if kept != self._kept:
            self._show(inputs, kept)

    def _description(self) -> dict[str, Any]:
        """Return what results say about the data, and about what was left out of it."""
        account = replace(Account(**self._account), rows=dict(self._left_out))
        indicators = (self._recipe or {}).get("indicators", {})
        facts = {"_account": asdict(account), "_indicators": indicators}
        return {**self._describe_data(), **facts, "n_singletons": self.n_singletons}

    def _describe_data(self) -> dict[str, Any]:
        inputs, ones = self.inputs, None
        if self.estimates_level and inputs.constant() is None:
            regressors = Triangle.of(self.exog)
            ones = hidden_constant(regressors.columns, regressors.ones)
        return {**describe_panel(inputs), **describe_columns(inputs, self._kept), "_ones": ones}

    def _adopt(self, inputs: PanelData, kept: list[int]) -> None:
        """Take these rows as the model's own, and `_show` these regressors."""
        self._inputs: dict[str, Any] | None = inputs.plain()
        self._show(inputs, kept)

    def _show(self, inputs: PanelData, kept: list[int]) -> None:
        """Set up statsmodels' view of the model's rows, with these regressors."""
        names, constant = [inputs.names[1 + j] for j in kept], inputs.constant()
        endog, exog = inputs.table[:, 0], columns_of(inputs.table[:, 1:], kept)
        if inputs.labels is not None:
            endog = pd.Series(endog, inputs.labels, name=inputs.names[0], copy=False)
            exog = pd.DataFrame(exog, inputs.labels, names, copy=False)
        Model.__init__(self, endog, exog, hasconst=False)
        self.data.xnames, self.data.ynames = names, inputs.names[0]
        self.data.const_idx = kept.index(constant) if constant in kept else None
        self.k_constant = self.data.k_constant = int(constant in kept)
        self.data.frame = inputs.frame
        setattr(self.data, SUBSET, None if inputs.rows is None else (inputs.length, inputs.rows))
        self.weights, self._kept = inputs.weights, kept
        self._data_attr += ["weights", "_inputs", f"data.{SUBSET}"]
        if self._evaluated is None:
            self._data_attr.append("data.frame")


@extractor(PanelModel)
def panel_parts(results: Results, information: str | None) -> Parts:
    """The parts of the transformed regression."""
    if not len(results.params):
        raise PanelCovError(
            "A model of effects alone has no coefficients, and so no covariance. "
            "Leave cov_type out, or add a regressor."
        )
    if getattr(results, "_partitioned", None) is not None:
        return results._partitioned.parts(results, information)
    if results.model.endog is None:
        raise results.model.without_rows()
    if not hasattr(results, "parts"):
        raise UnsupportedModelError(
            "Separate regressions have no joint covariance. Fit MeanGroup, "
            "or VariableCoefficients with model='random', for inference on the mean coefficients."
        )
    return results.parts(information)
