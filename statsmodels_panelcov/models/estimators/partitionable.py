"""The models that also take a Dask DataFrame. Dask is imported only when one is given."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import KeywordError, NoRowsError, PanelCovError
from ..._types import Floats
from ..results.description import describe_columns, describe_shape
from ..results.solution import Solution
from ..specification.inputs import PanelData
from ..specification.source import Formula
from ..specification.syntax import parse
from .base import PanelModel


class Partitionable(PanelModel):
    """A model whose rows may stay in partitions. It then has no `endog` and no `exog`."""

    _rows: Any = None
    _described: dict[str, Any] | None = None

    def without_rows(self) -> PanelCovError:
        """Describe why the rows are not at hand."""
        if self._described is None:
            return super().without_rows()
        return NoRowsError(
            "This needs the rows in memory, and the model was fitted on a Dask DataFrame. Such a "
            "fit takes the cov_types 'heteroskedastic' (type='HC0' or 'HC1'), 'cluster-robust' "
            "(the same), 'driscoll-kraay' and 'cosine', until it is saved. For anything else, fit "
            "the model on data.compute()."
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_rows"}

    def _read_partitions(self, formula: Formula, data: Any, options: dict[str, Any]) -> None:
        from ..specification.partitions import Partitions
        from .partitioned_linear import NothingLeftError, pruned

        parsed = parse(formula.text)
        self._check_formula(parsed, options["absorb"])
        if options["absorb"] is not None and parsed.effects:
            raise KeywordError("absorb and '|' both list the effects. Pass one.")
        rows = self._rows = Partitions.of(
            data, formula, parsed, getattr(self, "effect", None), options
        )
        if self.drop_singletons:
            with contextlib.suppress(NothingLeftError):
                self._rows = pruned(
                    rows, lambda chunk: np.zeros(chunk.nobs), lambda count, _: count > 1
                )
            self.n_singletons = rows.count - self._rows.count
        self.has_index, self._described = bool(rows.index), {}
        self._name_columns(self._rows, list(range(len(rows.names) - 1)), None)

    def _fitted(self) -> Any:
        return super()._fitted() if self._rows is None else self._fit_partitions(self._rows)

    def _fit_partitions(self, rows: Any) -> Any:
        from .partitioned_linear import fit_linear

        return fit_linear(self, rows)

    def _description(self) -> dict[str, Any]:
        return self._described or super()._description()

    def _settle_partitions(
        self, rows: Any, solution: Solution, constant: int | None, ones: Floats | None
    ) -> None:
        """Warn of the regressors that were dropped, keep the others, and describe the data."""
        self._report_dropped(solution.kept, solution.dropped)
        self._name_columns(rows, solution.kept, constant)
        unit, period = [*rows.code(rows.index), None, None][:2]
        counts = unit.counts if unit and period else None
        self._described = {
            **describe_shape(
                rows.names, rows.count, unit and unit.labels, period and period.labels, counts
            ),
            **describe_columns(
                rows.names, [rows.names[0], *rows.layout.recipe["terms"]], solution.kept, constant
            ),
            "instrument_names": rows.layout.instruments and rows.layout.instruments["names"],
            "_ones": ones,
        }

    def _name_columns(self, rows: Any, kept: list[int], constant: int | None) -> None:
        """Set up statsmodels' view of the data on one row of zeros, and then take that away."""
        table = np.zeros((1, len(rows.names)))
        table[0, 1:] = np.arange(table.shape[1] - 1) == constant
        self._recipe = rows.layout.recipe
        self._adopt(
            PanelData(
                table, rows.names, rows.names, None, np.zeros(1, int), 1, labels=pd.RangeIndex(1)
            ),
            kept,
        )
        self.__dict__.update(endog=None, exog=None, _inputs=None)
