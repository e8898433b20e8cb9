import pickle

import joblib
import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import statsmodels_panelcov as pc
from statsmodels_panelcov import _threads
from statsmodels_panelcov.extract.extractors import extract, unwrap
from statsmodels_panelcov.inference import moments
from tests import fits
from tests.datasets import simulate
from tests.direct import assert_close

RAW = {"type": "HC0", "cadjust": False}


def by_refitting(fit, df, cluster, center="mean"):
    """The jackknife from statsmodels' own fits of the data without each cluster."""
    rows = np.array(
        [np.ravel(fit(df[df[cluster] != c]).params, order="F") for c in df[cluster].unique()]
    )
    rows -= rows.mean(axis=0) if center == "mean" else np.ravel(fit(df).params, order="F")
    return (len(rows) - 1) / len(rows) * rows.T @ rows


# These hold fixed what their first stage estimated, so a fit from scratch is another estimator.
HELD = (
    "GLSAR",
    "RandomEffects",
    "PanelGLS",
    "HausmanTaylor",
    "VariableCoefficients",
    "PraisWinsten",
)


@pytest.mark.parametrize("name", [name for name in fits.MODELS if name not in HELD])
def test_the_jackknife_equals_refits(name):
    df = fits.outcomes(drop=0.1).eval("block = firm % 5")
    cluster = "year" if name == "FamaMacBeth" else "block"
    expected = by_refitting(lambda part: fits.fit(name, part), df, cluster)
    tolerance = 0.01 if name == "QuantReg" else 1e-4 if fits.MODELS[name][1] else 1e-9
    found, k = (
        np.asarray(pc.vcovJK(fits.fit(name, df), df[cluster])),
        2 if name == "MixedLM" else None,
    )
    assert_close(found[:k, :k], expected[:k, :k], tolerance)


def test_refits_keep_weights_offset_and_exposure():
    def fit(df):
        extras = {"var_weights": df.w, "offset": df.z / 3, "exposure": df["size"]}
        return smf.glm("count ~ x", df, family=sm.families.Poisson(), **extras).fit(tol=1e-13)

    df = simulate()
    assert_close(
        pc.vcovJK(fit(df), "firm", center="estimate"),
        by_refitting(fit, df, "firm", "estimate"),
        1e-7,
    )


def test_the_jackknife_of_fixed_effects_with_instruments_and_weights():
    def fit(df):
        options = {"effect": "twoways", "instruments": "v + z", "weights": "w"}
        return pc.FixedEffects.from_formula("y ~ x + z", df, fits.INDEX, **options).fit()

    df = fits.outcomes(drop=0.2)
    assert_close(pc.vcovJK(fit(df), "industry"), by_refitting(fit, df, "industry"))


@pytest.mark.parametrize(
    "kind",
    ["xy", "fractional", "wild", "mammen", "webb", "norm", lambda n, rng: rng.normal(size=n)],
)
def test_bootstraps_converge_to_the_clustered_covariance(kind):
    results = smf.ols("y ~ x + z", simulate(300, 4)).fit()
    analytic = pc.vcovCL(results, "firm", **RAW)
    gaps = [
        np.abs(pc.vcovBS(results, "firm", R=R, type=kind, seed=0) - analytic).max().max()
        for R in (30, 20_000)
    ]
    assert gaps[1] < gaps[0]
    assert_close(pc.vcovBS(results, "firm", R=20_000, type=kind, seed=1), analytic, 0.05)


def test_the_residual_bootstrap_converges_to_one_covariance_for_all_clusters():
    results = smf.ols("y ~ x + z", simulate(300, 4)).fit()
    e = results.resid.to_numpy().reshape(300, 4)
    x, bread = results.model.exog.reshape(300, 4, 3), results.normalized_cov_params.values
    meat = np.einsum("gti,ts,gsj->ij", x, np.cov(e.T, ddof=0), x)
    assert_close(
        pc.vcovBS(results, "firm", R=20_000, type="residual", seed=1), bread @ meat @ bread, 0.05
    )


def test_a_two_way_bootstrap_converges():
    results = smf.ols("y ~ x", simulate(30, 30)).fit()
    drawn = pc.vcovBS(results, fits.INDEX, R=20_000, type="wild", seed=1)
    assert_close(drawn, pc.vcovCL(results, fits.INDEX, **RAW), 0.05)


def test_a_refitted_bootstrap_converges():
    results = smf.logit("high ~ x", simulate(300, 4)).fit(disp=0)
    assert_close(pc.vcovBS(results, "firm", R=1000, seed=1), pc.vcovCL(results, "firm"), 0.15)


@pytest.mark.parametrize("kind", ["xy", "fractional"])
@pytest.mark.parametrize("keep_sums", [True, False])
def test_sums_give_the_replicates_that_refits_give(kind, keep_sums, monkeypatch):
    if not keep_sums:
        monkeypatch.setattr(moments.Moments, "_sums", None)
    df = simulate(drop=0.2)
    linear, refitted = (
        smf.wls("y ~ x", df, weights=df.w).fit(),
        smf.glm("y ~ x", df, var_weights=df.w).fit(),
    )
    assert_close(*(pc.vcovBS(fit, "firm", R=20, type=kind, seed=3) for fit in (linear, refitted)))


class TestParallel:
    @staticmethod
    def drawn(name="Logit", **options):
        return pc.vcovBS(fits.fit(name), "firm", R=20, seed=7, **options)

    @pytest.mark.parametrize("name", ["Logit", "NegativeBinomial"])
    @pytest.mark.parametrize("backend", ["loky", "threading"])
    def test_one_seed_gives_one_result(self, backend, name):
        with joblib.parallel_config(backend=backend):
            assert_close(self.drawn(name, n_jobs=2), self.drawn(name, n_jobs=1), 1e-12)

    @pytest.mark.parametrize("name", list(fits.MODELS)[5:25])
    def test_every_refit_survives_the_trip_to_a_worker(self, name):
        results = fits.fit(name)
        refit, counts = extract(unwrap(results)).refit, 1.0 + np.arange(240) % 2
        assert np.array_equal(pickle.loads(pickle.dumps(refit))(counts), refit(counts))

    def test_on_a_dask_cluster(self):
        from distributed import Client, LocalCluster

        local = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "worker_dashboard_address": "127.0.0.1:0",
        }
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
            Client(cluster) as client,
        ):
            with joblib.parallel_config(backend="dask"):
                remote = self.drawn(n_jobs=-1)
            assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert_close(remote, self.drawn(), 1e-12)

    def test_only_long_runs_show_progress(self, capsys, monkeypatch):
        monkeypatch.setattr(_threads, "PROGRESS_DELAY", 1e9)
        self.drawn()
        assert not capsys.readouterr().err
        monkeypatch.setattr(_threads, "PROGRESS_DELAY", 0)
        self.drawn()
        assert "Refitting" in capsys.readouterr().err


@pytest.mark.parametrize("model", [smf.ols, smf.glm])
def test_failed_replicates_are_counted(model):
    with pytest.warns(pc.PanelCovWarning, match="1 of 12 jackknife replicates failed"):
        results = model("y ~ x + I(firm == 1)", simulate()).fit(
            cov_type="jackknife", cov_kwds={"groups": "firm"}
        )
    assert "do not identify 'I(firm == 1)[T.True]'" in " ".join(results.cov_kwds["cautions"])
    others = [simulate().query(f"firm != {firm}") for firm in range(1, 13)]
    slopes = [smf.ols("y ~ x + I(1 * (firm == 1))", d).fit().params["x"] for d in others]
    assert_allclose(results.bse["x"], np.sqrt(11 * np.var(slopes)))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Logit", {"cluster": "firm", "type": "wild"}, "for least squares"),
        ("OLS", {"cluster": "count", "type": "residual"}, "swaps whole clusters"),
        ("FixedEffects", {"cluster": "year"}, "whole units"),
        ("RLM", {"cluster": "firm", "type": "fractional"}, "type='xy'"),
        ("OLS", {"R": 1}, "2 or more"),
        ("OLS", {"seed": "a"}, "whole number"),
    ],
)
def test_where_a_bootstrap_does_not_apply(name, options, message):
    with pytest.raises(pc.PanelCovError, match=message):
        pc.vcovBS(fits.fit(name), **options)
