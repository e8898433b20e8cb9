"""Tests of a formula's whole terms. statsmodels' own need patsy's record, which does not pickle."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.stats.contrast import MultiCompResult, t_test_multi

from ..._errors import PanelCovError, listing, suggest
from ..._types import Floats
from .new_rows import recipe_for


class TermTests:
    """Mixed into the results of the panel models."""

    model: Any
    params: Floats

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool | None = True,
    ) -> Any:
        """Test each term of the formula, with all its columns at once, as statsmodels does."""
        terms, identity = np.array(self._column_terms(), object), np.eye(len(self.params))
        tests = [(name, identity[terms == name]) for name in dict.fromkeys(terms)]
        tests = [(name, rows) for name, rows in tests if len(rows) > skip_single]
        tests += [
            (word, identity[[word in name for name in terms]]) for word in combine_terms or ()
        ]
        given = [*tests, *(extra_constraints or ())]
        return super().wald_test_terms(True, given, scalar=scalar)  # type: ignore[misc]

    def t_test_pairwise(
        self, term_name: str, method: Any = "hs", alpha: float = 0.05, factor_labels: Any = None
    ) -> Any:
        """Compare every two levels of a categorical term, as statsmodels does."""
        recipe = recipe_for(self, {}) if self.model.formula else {"products": [], "levels": {}}
        codings = {one[0][0]: one[0][1] for one in recipe["products"] if len(one) == 1}
        codings = {name: matrix for name, matrix in codings.items() if matrix is not None}
        if term_name not in codings:
            raise PanelCovError(
                f"{term_name!r} is no categorical term of the formula."
                f"{suggest(term_name, codings)} "
                f"Pass one of these: {listing(codings) or 'it has none'}."
            )
        coding, own = codings[term_name], np.array(self._column_terms(), object) == term_name
        labels = list(recipe["levels"][term_name] if factor_labels is None else factor_labels)
        if own.sum() != coding.shape[1] or len(labels) != len(coding):
            raise PanelCovError(
                f"{term_name} has {len(coding)} levels, "
                f"but {len(labels)} labels and {own.sum()} of its {coding.shape[1]} columns. "
                "Pass a label for each level, and fit a model that drops none of the columns."
            )
        first, second = np.triu_indices(len(coding), 1)
        contrasts = np.zeros((len(first), len(own)))
        contrasts[:, own] = coding[second] - coding[first]
        names = [f"{labels[j]}-{labels[i]}" for i, j in zip(first, second, strict=True)]
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=names)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=coding,
        )

    def _column_terms(self) -> list[str]:
        """Return each parameter's term. Those beyond the formula's are GMM's time effects."""
        kept = getattr(self, "_term_names", None)  # which format 1 did not save
        terms = kept or [self.model.inputs.terms[1 + j] for j in self.model._kept]
        return [*terms, *(name.split("[")[0] for name in self.model.data.param_names[len(terms) :])]
