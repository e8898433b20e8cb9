"""What the plugin does to statsmodels, seen from fresh interpreters."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import statsmodels

import statsmodels_panelcov as pc
from tests import fits

RESTORES = """
import sys, statsmodels.api, statsmodels.formula.api as smf

def snapshot():
    classes = [v for name, module in list(sys.modules.items()) if name.startswith("statsmodels.")
               for v in vars(module).values() if isinstance(v, type) and v.__module__ == name]
    return {owner: dict(vars(owner)) for owner in [*classes, smf]}

def changed():
    return [(owner, name) for owner, then in before.items() for name in {*then, *vars(owner)}
            if then.get(name) is not vars(owner).get(name) and name != "__annotations__"]

before = snapshot()
import statsmodels_panelcov as pc
patched = changed()
pc.unregister()
assert patched and not changed(), changed()
pc.register()
pc.register()
assert set(changed()) == set(patched)
"""


def run(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def test_unregister_restores_statsmodels_exactly():
    run("-c", RESTORES)


def test_statsmodels_own_tests_pass_with_the_plugin(tmp_path):
    root = Path(statsmodels.__file__).parent
    names = "test_robustcov.py", "test_sandwich_cov.py", "test_sandwich.py"
    files = [str(path) for name in names for path in root.rglob(name)]
    assert len(files) >= 3
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    options = "-q", "-p", "statsmodels_panelcov", "-p", "no:cacheprovider", "-c", "pytest.ini"
    assert " passed" in run("-m", "pytest", *options, *files, cwd=tmp_path)


@pytest.mark.parametrize("name", ["OLS", "GLM", "Poisson"])
def test_statsmodels_own_types_pass_through(name):
    options = {"cov_type": "cluster", "cov_kwds": {"groups": fits.outcomes().firm.values}}
    patched = fits.fit(name, **options)
    pc.unregister()
    try:
        original = fits.fit(name, **options)
        unpatched = pc.robust_results(original, "cluster-robust", groups="firm")
    finally:
        pc.register()
    assert type(patched._results) is type(original._results)
    assert np.array_equal(patched.pvalues, original.pvalues)
    assert np.array_equal(unpatched.cov_params(), pc.vcovCL(original, "firm"))


def test_quantile_regression_says_that_it_ignores_statsmodels_types():
    with pytest.warns(pc.PanelCovWarning, match="ignores"):
        fits.fit("QuantReg", cov_type="HC1")
