"""What all panel models share: their input, their fit and their link to the covariances."""

from __future__ import annotations

import inspect
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import Model

from ..._errors import KeywordError, PanelCovError, UnsupportedModelError, listing, warn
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
from ..results.base import PanelResults
from ..results.solution import Solution
from ..specification.inputs import PanelData
from ..specification.source import Formula, Source
from .least_squares import columns_of


class PanelModel(Saved, Model):
    """The base of the panel models. Subclasses list their options and say how to estimate."""

    is_panel_model = True
    title: ClassVar[str]
    #: Which of `weights` and `instruments` the estimator can use.
    accepts: ClassVar[tuple[str, ...]] = ("weights", "instruments")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        index: Spec = None,
        weights: Spec = None,
        instruments: Any = None,
        data: Any = None,
        time_step: Any = None,
        missing: str = "drop",
        **unknown: Any,
    ) -> None:
        given = {"weights": weights, "instruments": instruments}
        unknown.update(
            {name: v for name, v in given.items() if v is not None and name not in self.accepts}
        )
        check_keywords(type(self).__name__, unknown, self._keywords())
        self.formula = endog.text if isinstance(endog, Formula) else None
        self.time_step = time_step
        #: The rows and the panel that patsy saw, if it was needed, to rebuild its recipe.
        self._evaluated: tuple[Ints | None, Any] | None = None
        if isinstance(endog, PanelData):
            inputs = endog
        else:
            source = Source(endog, exog, data, index, time_step, instruments)
            inputs = self._prepare(source, *source.complete(weights, missing))
            self._design = source.design._replace(values=np.empty(0), table=None)
            if source.design.recipe is not None:
                self._evaluated = source.rows, source.panel.plain()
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
            In patsy's syntax, such as ``"y ~ lag(y, 1) + np.log(x)"``.
        data : DataFrame
        index : (unit, time), optional
            Names or values. By default the two levels of the data's MultiIndex.
        subset : optional
            The rows to fit, as for ``data.loc``. Lags still look at the others.
        eval_env : int, default 0
            How many callers up to look for names that are not in the data.
        **kwargs
            The model's options.
        """
        environment = patsy.EvalEnvironment.capture(eval_env, reference=1)
        return cls(Formula(formula, environment, subset), index=index, data=data, **kwargs)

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
                f"fit() has no keyword {listing(unknown)}. Keywords of the covariance go in "
                "cov_kwds={...}, and the model's options go where the model is built."
            )
        if cov_type == "nonrobust" and cov_kwds:
            raise KeywordError("cov_kwds has no effect without a cov_type. Pass one.")
        kwds = covariance_keywords(find_cov_type(cov_type), cov_kwds, use_t)
        results = self._results(self.inputs)
        if cov_type != "nonrobust":
            return robust_results(results, cov_type, **kwds)
        if use_t is not None:
            results.use_t = use_t
        return wrap(results)

    fit.handles_cov_types = True  # type: ignore[attr-defined]

    def predict(self, params: Floats, exog: Any = None) -> Floats:
        """Return x'b, without effects. The results' ``predict`` adds them and reads formulas."""
        return np.asarray(self.exog if exog is None else exog) @ np.asarray(params)

    @property
    def inputs(self) -> PanelData:
        """The rows that the model uses, with all the regressors that it was given."""
        if self._inputs is None:
            raise data_removed()
        return PanelData.from_plain(self._inputs)

    def __getstate__(self) -> dict[str, Any]:
        # patsy's recipes do not pickle. `predict` makes a new one from the saved data.
        return {name: value for name, value in vars(self).items() if name != "_design"}

    def _keywords(self) -> list[str]:
        found = [
            name
            for base in (type(self), PanelModel)
            for name, parameter in inspect.signature(base.__init__).parameters.items()
            if parameter.kind is parameter.KEYWORD_ONLY
        ]
        return [name for name in found if name not in PanelModel.accepts or name in self.accepts]

    def _prepare(self, source: Source, inputs: PanelData, places: Ints) -> PanelData:
        """Adjust the input, while the incomplete rows are still at hand."""
        return inputs

    def _solve(self, inputs: PanelData) -> Solution:
        raise NotImplementedError

    def _results(self, inputs: PanelData) -> Any:
        solution = self._solve(inputs)
        self._settle(inputs, solution.kept, solution.dropped)
        if solution.df_resid < 1:
            raise PanelCovError(
                f"The model has {len(solution.residuals) - solution.df_resid} parameters and "
                f"effects for {len(solution.residuals)} observations, which leaves no degrees of "
                "freedom. Use fewer regressors or more data."
            )
        return PanelResults.of(self, solution)

    def _settle(self, inputs: PanelData, kept: list[int], dropped: dict[str, list[Any]]) -> None:
        """Warn of the regressors that were dropped, and keep the others."""
        notes = [f"{listing(names)} ({reason})" for reason, names in dropped.items() if names]
        if not kept:
            raise PanelCovError(
                f"No regressor is left to estimate{': ' if notes else ''}{'; '.join(notes)}. Add "
                "one that varies, or use another model or effect."
            )
        if notes:
            warn(f"Dropped from the model: {'; '.join(notes)}. Leave them out to silence this.")
        if kept != self._kept:
            self._adopt(inputs, kept)

    def _adopt(self, inputs: PanelData, kept: list[int]) -> None:
        """Set up statsmodels' view of the data, with these regressors."""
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
        self.weights, self._inputs, self._kept = inputs.weights, inputs.plain(), kept
        self._data_attr += ["weights", "_inputs", f"data.{SUBSET}"]
        if self._evaluated is None:
            self._data_attr.append("data.frame")  # only a recipe for `predict` needs it


@extractor(PanelModel)
def panel_parts(results: Results, information: str | None) -> Parts:
    """The parts of the transformed regression."""
    if not hasattr(results, "parts"):
        raise UnsupportedModelError(
            "Separate regressions have no joint covariance. Fit MeanGroup, or "
            "VariableCoefficients with model='random', for inference on the mean coefficients."
        )
    return results.parts()
