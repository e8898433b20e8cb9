"""The tests that apply to a fit, and the covariance that they point to.

Users pickle a `Diagnosis`, so its import path must stay.
"""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._errors import PanelCovError, level
from .._saving import Saved
from .._types import Results, Spec
from ..covariance.estimate import FEW_CLUSTERS, FEW_PERIODS
from ..covariance.fit import Fit
from ..inference.outcome import HypothesisTest
from ..models.specification.inputs import adjacent_rows
from ..structure.panel import as_spec
from .dependence import dependence_of
from .effects import HasDummiesError, effects_of, poolability_of
from .exogeneity import auxiliary
from .serial import differenced, slope_on_lag
from .subject import Subject, whitened

#: Beyond this many units, visiting every pair of an unbalanced panel takes minutes.
_MOST_UNITS = 20_000
#: Below this many periods, White's covariance is biased by demeaning (Stock and Watson 2008).
_SHORT = 10


@dataclass(frozen=True, repr=False)
class Diagnosis(Saved):
    """What :func:`diagnose` found. It prints as one table with the advice under it.

    Attributes
    ----------
    tests : dict
        Each :class:`HypothesisTest` that applied, by what it looks for.
    skipped : dict
        Why the others did not.
    cov_type, cov_kwds
        The advice, ready for ``fit(cov_type=..., cov_kwds=...)``.
    reason : str
    """

    tests: dict[str, HypothesisTest]
    skipped: dict[str, str]
    cov_type: str
    cov_kwds: dict[str, Any]
    reason: str
    panel: str
    alpha: float

    @property
    def table(self) -> pd.DataFrame:
        """A row for each test."""
        rows = {
            topic: (test.statistic, test.reference, test.pvalue, test.pvalue < self.alpha)
            for topic, test in self.tests.items()
        }
        columns = ["statistic", "distribution", "pvalue", "found"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def __repr__(self) -> str:
        table = (
            self.table.to_string(formatters=_FORMATS, col_space=9)
            if self.tests
            else "No test applies."
        )
        notes = [n if n.startswith("Use ") else textwrap.fill(n, 78) for n in self._notes()]
        return "\n".join([self.panel, "", table, "", *notes])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        return f"<p>{html.escape(self.panel)}</p>{self.table.to_html(formatters=_FORMATS)}{notes}"

    def _notes(self) -> list[str]:
        skipped = [f"Not tested: {topic}. {why}" for topic, why in self.skipped.items()]
        keywords = ", ".join(
            f"{key!r}: {value!r}" if _is_plain(value) else f"{key!r}: ..."
            for key, value in self.cov_kwds.items()
        )
        return [*skipped, f"Use cov_type={self.cov_type!r}, cov_kwds={{{keywords}}}", self.reason]


_FORMATS: Any = {
    "statistic": "{:.4g}".format,
    "pvalue": "{:.4f}".format,
    "found": {True: "yes", False: "no"}.get,
}


def diagnose(
    results: Results, *, index: Spec = None, alpha: float = 0.05, data: Any = None
) -> Diagnosis:
    """Run the panel tests that apply, and say which covariance they point to.

    Errors count as dependent *within units* if they are serially correlated or hold unit effects
    that the model leaves in them, and *across units* if they hold such period effects or are
    correlated between units. What cannot be tested counts as present. The advice allows for the
    dependence that was found, with the estimator that suits the number of units and periods.

    Parameters
    ----------
    results
        A pooled, fixed-effects, random-effects or first-difference fit, or OLS or WLS results.
    index : (unit, time), optional
        For OLS and WLS. By default a two-level MultiIndex.
    alpha : float, default 0.05
        The level of each test.
    data : DataFrame, optional
        Where to look names up, for a model built from arrays.

    Examples
    --------
    >>> advice = pc.diagnose(res, index=("firm", "year"))
    >>> res.model.fit(cov_type=advice.cov_type, cov_kwds=advice.cov_kwds).cov_type
    'cluster-robust'
    """
    alpha, subject = level(alpha), Subject(results, index, data, "The test")
    absorbed = subject.own.absorbed
    tests, skipped, dummies = {}, {}, set()
    for topic, run in _battery(subject).items():
        try:
            tests[topic] = run()
        except PanelCovError as error:
            skipped[topic] = str(error)
            if isinstance(error, HasDummiesError):  # which leave no such effects in the errors
                dummies.add(topic)

    def found(topic: str) -> bool:
        return tests[topic].pvalue < alpha if topic in tests else topic not in dummies

    modelled = subject.effect or ""
    lasting = found("unit effects") and modelled not in ("individual", "twoways")
    common = found("period effects") and absorbed not in ("time", "twoways")
    cov_type, kwds, reason = _choose(
        subject, lasting, found("serial correlation"), common or found("cross-unit correlation")
    )
    panel = subject.panel
    shape = (
        f"{panel.unit.size} units ({panel.unit.name}), {panel.period.size} periods "
        f"({panel.period.name}), {panel.nobs} rows, {'' if panel.balanced else 'un'}balanced"
    )
    return Diagnosis(tests, skipped, cov_type, _named(subject, kwds, data), reason, shape, alpha)


def _battery(subject: Subject) -> dict[str, Callable[[], HypothesisTest]]:
    """List the tests, each in a form that what the others look for does not fool."""
    return {
        "unit effects": lambda: effects_of(subject, "individual", given="time"),
        "period effects": lambda: effects_of(subject, "time", given="individual"),
        "correlated effects (Hausman)": lambda: auxiliary([subject], "cluster-robust", None),
        "unequal coefficients": lambda: poolability_of(subject, "individual"),
        "serial correlation": lambda: _serial(subject),
        "cross-unit correlation": lambda: _across(subject),
    }


def _serial(subject: Subject) -> HypothesisTest:
    if subject.kind == "fd":
        return differenced(subject, "fd")
    fit, (later, earlier) = subject.within("twoways"), adjacent_rows(subject.data)
    residuals, name = whitened(fit), "Wooldridge's test on differenced two-way residuals"
    changes, panel = residuals[later] - residuals[earlier], subject.data.spaced.take(later)
    return slope_on_lag(subject, changes, panel, -0.5, name)


def _across(subject: Subject) -> HypothesisTest:
    panel = subject.panel
    if panel.unit.size > _MOST_UNITS and not panel.balanced:
        raise PanelCovError("It takes long on so many units. Call diagnostics.cross_dependence.")
    # Period effects, as such or as dummies, bias CD, so then the squared correlations are tested.
    fit = subject.within("twoways")
    if subject.own.absorbed not in ("time", "twoways"):
        one_way = subject.within("individual")
        if one_way.df_resid > fit.df_resid:
            return dependence_of(subject, whitened(one_way), panel, "cd")
    return dependence_of(subject, whitened(fit), panel, "bcsclm")


def _choose(
    subject: Subject, lasting: bool, serial: bool, across: bool
) -> tuple[str, dict[str, Any], str]:
    """Return the type, its keywords with 0 for the unit and 1 for the time, and the reason."""
    units, periods = subject.panel.unit.size, subject.panel.period.size
    within, long = lasting or serial, periods >= FEW_PERIODS
    if across and long and not lasting:
        reason = f"Errors are correlated across units, and {periods} periods are enough for "
        return "driscoll-kraay", {"time": 1}, reason + "a covariance that averages over time."
    if across and within:
        reason = "Errors are correlated both within and across units"
        if min(units, periods) < FEW_CLUSTERS:
            reason += (
                f", but with only {min(units, periods)} clusters in one dimension even two-way "
                "errors may be too small, so absorb the effects if you can"
            )
        return "cluster-robust", {"groups": [0, 1], "fix": True}, reason + "."
    if across:
        return _one_way(1, periods, "Errors are correlated across units but not over time")
    if within:
        return _one_way(0, units, "Errors are correlated within units but not across them")
    if subject.effect in ("individual", "twoways") and periods < _SHORT:
        cause = "No dependence was found, but demeaning a short panel correlates each unit's rows"
        return _one_way(0, units, cause)
    reason = "No dependence was found, so only unequal variances need allowing for."
    return "heteroskedastic", {"type": "HC1"}, reason


def _one_way(dimension: int, count: int, cause: str) -> tuple[str, dict[str, Any], str]:
    if count >= FEW_CLUSTERS:
        return "cluster-robust", {"groups": dimension}, f"{cause}, and {count} clusters are enough."
    kwds = {"groups": dimension, "type": "HC2", "df": "satterthwaite"}
    return "cluster-robust", kwds, f"{cause}, and {count} clusters call for small-sample tests."


def _named(subject: Subject, kwds: dict[str, Any], data: Any) -> dict[str, Any]:
    """Put the unit and the time in the keywords, as the model will understand them."""
    sample, named = Fit(subject.results, data).sample, dict(kwds)
    panel = subject.panel_of(subject.own)
    specs = as_spec(sample, panel.unit), as_spec(sample, panel.period)
    for key in kwds.keys() & {"groups", "time"}:
        value = kwds[key]
        named[key] = [specs[i] for i in value] if isinstance(value, list) else specs[value]
    return named if data is None else {**named, "data": data}


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int) or isinstance(value, list) and all(map(_is_plain, value))
