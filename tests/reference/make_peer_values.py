"""Write peer_values.json beside this script, from pyfixest, linearmodels and wildboottest.

pip install ".[test,bench]" && python -m tests.reference.make_peer_values
"""

import json
from importlib import metadata
from pathlib import Path

import numpy as np
import pyfixest
import statsmodels.formula.api as smf
from linearmodels import PanelOLS
from wildboottest.wildboottest import wildboottest

from tests.datasets import ABSORBED, load

EFFECTS = {"none": "", "individual": " | firm", "time": " | year", "twoways": " | firm + year"}
LAGS = {"time_id": "year", "panel_id": "firm"}


def from_pyfixest(df):
    choices = {
        "firm": ({"CRV1": "firm"}, None),
        "sector": ({"CRV1": "sector"}, None),
        "two-way": ({"CRV1": "firm+year"}, None),
        "driscoll-kraay": ("DK", LAGS),
        "panel-newey-west": ("NW", LAGS),
    }
    for name, (vcov, kwargs) in choices.items():
        for effect, suffix in EFFECTS.items():
            fit = pyfixest.feols(
                f"emp ~ wage + capital{suffix}", df, vcov=vcov, vcov_kwargs=kwargs, fixef_tol=1e-12
            )
            yield f"fixest {effect} {name}", [*fit.se()[-2:], *fit.pvalue()[-2:]]


def absorbed_from_pyfixest(df):
    for name, formula in ABSORBED.items():
        estimate = pyfixest.fepois if name == "poisson" else pyfixest.feols
        tight = {"iwls_tol": 1e-13} if name == "poisson" else {}
        for cluster in ("firm", "firm+year"):
            options = {"vcov": {"CRV1": cluster}, "fixef_tol": 1e-12, "fixef_rm": "none", **tight}
            fit = estimate(formula, df, **options)
            values = fit.coef()[["wage", "capital"]], fit.se()[["wage", "capital"]]
            yield f"absorbed {name} {cluster}", np.ravel(values).tolist()


def from_linearmodels(df):
    data = df.set_index(["firm", "year"])
    choices = {
        "firm": ("clustered", {"cluster_entity": True}),
        "sector": ("clustered", {"clusters": data[["sector"]]}),
        "two-way": ("clustered", {"cluster_entity": True, "cluster_time": True}),
        "driscoll-kraay": ("kernel", {}),
    }
    terms = {
        "none": "1",
        "individual": "EntityEffects",
        "time": "TimeEffects",
        "twoways": "EntityEffects + TimeEffects",
    }
    for name, (cov_type, kwargs) in choices.items():
        for effect, term in terms.items():
            model = PanelOLS.from_formula(f"emp ~ {term} + wage + capital", data)
            fit = model.fit(cov_type=cov_type, **kwargs)
            yield f"linearmodels {effect} {name}", [*fit.std_errors[-2:], *fit.pvalues[-2:]]


def from_wildboottest(df):
    model = smf.ols("emp ~ wage + capital + output", df)
    for name in ("wage", "capital", "output"):
        table = wildboottest(
            model, B=9999, cluster=df.sector, param=name, show=False, parallel=False
        )
        yield (
            f"wildboottest {name}",
            np.ravel(table[["statistic", "p-value"]]).astype(float).tolist(),
        )


if __name__ == "__main__":
    sources = from_pyfixest, absorbed_from_pyfixest, from_linearmodels, from_wildboottest
    values = [pair for source in sources for pair in source(load("plm", "EmplUK"))]
    versions = {
        name: metadata.version(name) for name in ("pyfixest", "linearmodels", "wildboottest")
    }
    lines = ",\n".join(f"  {json.dumps(name)}: {json.dumps(value)}" for name, value in values)
    text = f'{{"versions": {json.dumps(versions)}, "values": {{\n{lines}\n}}}}\n'
    Path(__file__).with_name("peer_values.json").write_text(text)
