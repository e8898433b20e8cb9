"""What `summary()` says about a covariance, written from its `cov_kwds`."""

from __future__ import annotations

import copy
import functools
import re
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

from statsmodels.iolib import summary, summary2

from .._saving import Saved


class _Escaping(Saved):
    """Escapes the notes for LaTeX, which statsmodels leaves as they are: think of firm_id."""

    extra_txt: Any

    def as_latex(self, *args: Any, **kwargs: Any) -> str:
        twin, notes = copy.copy(self), self.extra_txt
        escape = functools.partial(re.sub, r"[_%&#$]", r"\\\g<0>")
        twin.extra_txt = escape(notes) if isinstance(notes, str) else list(map(escape, notes))
        return super(_Escaping, twin).as_latex(*args, **kwargs)  # type: ignore[misc]


class Summary(_Escaping, summary.Summary):
    """statsmodels' summary, with notes that LaTeX can set."""


class Summary2(_Escaping, summary2.Summary):
    """The same for its other format."""


def describe(kwds: Mapping[str, Any]) -> str:
    """Return the note, wrapped to the width of a summary."""
    lines = [f"Standard errors are {kwds['estimator']}: {'; '.join(_facts(kwds))}."]
    lines += [f"Caution: {caution}" for caution in kwds["cautions"]]
    # Non-breaking spaces keep each fact on one line.
    wrapped = (textwrap.fill(line, 74, break_on_hyphens=False) for line in lines)
    return "\n".join(wrapped).replace("\N{NO-BREAK SPACE}", " ")


def _facts(kwds: Mapping[str, Any]) -> Iterator[str]:
    return (fact.replace(" ", "\N{NO-BREAK SPACE}") for fact in _plain_facts(kwds))


def _plain_facts(kwds: Mapping[str, Any]) -> Iterator[str]:
    for name, count in zip(kwds.get("clusters", ()), kwds.get("n_clusters", ()), strict=True):
        yield f"{count} clusters ({name})"
    if "n_units" in kwds:
        yield f"{kwds['n_units']} units ({kwds['unit']})"
    if "n_periods" in kwds:
        yield f"{kwds['n_periods']} periods ({kwds['time']})"
    for key, template in _TEMPLATES.items():
        if kwds.get(key) or (key == "lag" and key in kwds):
            yield template.format(kwds[key])
    if "bw" in kwds and kwds["bw"] != kwds["lag"] + 1:
        yield f"bandwidth {kwds['bw']:.4g}"
    if "correction" in kwds:
        yield f"small-sample correction {kwds['correction']}"
    if kwds.get("convention", "sandwich") != "sandwich":
        yield f"{kwds['convention']} convention"
    if not kwds["use_t"]:
        yield "normal inference"
    elif isinstance(kwds["df"], str):
        yield "t inference with Satterthwaite df ({:.3g} to {:.3g})".format(*kwds["df_range"])
    else:
        yield f"t inference with {kwds['df']:.10g} df"


_TEMPLATES = {
    "pairwise": "pairwise",
    "multi0": "HC0 as the last term",
    "fewest_clusters": "G is the fewest clusters",
    "scheme": "{} resampling",
    "R": "{} replicates",
    "failed": "{} failed",
    "center": "centred on the {}",
    "kernel": "{} kernel",
    "cutoff_km": "cutoff {:g} km",
    "lag": "lag {}",
    "prewhite": "VAR({}) prewhitening",
    "scaling_factor": "scaled by {:g}",
}
