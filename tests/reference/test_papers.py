"""The figures that the papers and manuals print, as docs/examples/replicate.py recomputes them."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import statsmodels_panelcov as pc

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "replicate.py"))


@pytest.mark.parametrize("paper", SCRIPT["PAPERS"], ids=lambda paper: paper.__name__)
def test_a_figure_agrees_to_its_last_digit_unless_a_reason_is_given(paper):
    found = list(paper())
    assert len(found) >= 7
    assert [one.what for one in found if one.agree == bool(one.reason)] == []


def test_the_script_prints_both_figures_and_notices_a_difference(capsys):
    def paper():
        yield SCRIPT["Figures"]("slope", [0.1234, 0.126], "0.123 1.2e-01")

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(SCRIPT["main"].__globals__, "PAPERS", [paper])
        assert SCRIPT["main"]() == 1
    assert "slope 0.123 0.123 1.3e-01 1.2e-01 differs" in " ".join(capsys.readouterr().out.split())


def test_the_manuals_equivalent_calls_of_vcovPL():
    fit = SCRIPT["petersen"]()
    df = fit.model.data.frame
    for cluster, order_by in [
        ("~ firm + year", None),
        (df[["firm", "year"]], None),
        ("~ firm", "~ year"),
        (df.firm, df.year),
        ("~ firm", None),
        (df.firm, None),
    ]:
        matrix = np.ravel(pc.vcovPL(fit, cluster, order_by=order_by))
        printed = "5.935164e-04 2.222292e-05 2.222292e-05 7.934905e-04"
        assert SCRIPT["Figures"]("", matrix, printed).agree
