"""Every example in the README, the docs and the docstrings runs, and prints what it says."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_panelcov as pc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [found.name for found in pkgutil.walk_packages(pc.__path__, f"{pc.__name__}.")]
FLAGS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def namespace():
    """The names that docstring examples take for granted: docs/api.md lists them."""
    grunfeld = sm.datasets.grunfeld.load_pandas().data
    res = smf.ols("invest ~ value + capital", grunfeld).fit()
    series = smf.ols("invest ~ value + capital", grunfeld[:20]).fit()
    return {"np": np, "pd": pd, "sm": sm, "smf": smf, "pc": pc, **locals()}


def assert_runs(tests):
    report = []
    for test in tests:
        doctest.DocTestRunner(optionflags=FLAGS).run(test, out=report.append)
    assert not report, "".join(report)


@pytest.mark.parametrize("name", MODULES)
def test_docstrings(name, scratch_registries):
    assert_runs(doctest.DocTestFinder().find(importlib.import_module(name), globs=namespace()))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page, scratch_registries, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "write examples as pycon, so that they are run"
    text = re.sub(r"(?m)^```$", "", text)
    assert_runs([doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)])


def test_every_public_function_and_model_has_an_example():
    public = [getattr(module, name) for module in (pc, pc.diagnostics) for name in module.__all__]
    wanted = [one for one in public if inspect.isfunction(one) or hasattr(one, "from_formula")]
    assert len(wanted) > 60
    assert [one.__name__ for one in wanted if ">>>" not in one.__doc__] == []


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "docs" / "examples" / "quickstart.py"))
    assert "Standard errors are Driscoll-Kraay: 11 units (firm)" in capsys.readouterr().out
