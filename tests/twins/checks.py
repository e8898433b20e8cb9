"""What the package and the twin must agree on."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import statsmodels_panelcov as pc

from . import covariances, package, reference, tables
from .cases import FAMILIES
from .covariances import COVARIANCES
from .reference import NoEstimate, TooDelicate

#: On the scale of the standard errors for estimates, and of their products for covariances.
TOLERANCE = 1e-6


def check(case):
    """Compare all that a case gives. Raise `TooDelicate` if the twin cannot judge it."""
    try:
        twin = reference.fit(case)
        if not twin.names:  # effects alone have no covariance to choose
            case = twin.case = replace(case, covariance="nonrobust", route="fit")
        matrix, df = COVARIANCES[case.covariance].formula(twin)
    except NoEstimate:
        with package.listening(), pytest.raises(pc.PanelCovError):
            package.matrix(case, package.fit(case))
        return
    if np.abs(twin.rows.y - reference.mean_of(case, twin.eta)).max() < 1e-6:
        raise TooDelicate("the fit is perfect")

    with package.listening() as said:
        results = package.fit(case)
        found = package.matrix(case, results)
    if case.family == "inverse gaussian" and results.deviance < 0.999 * _deviance(twin):
        raise TooDelicate("the likelihood has several maxima, and the twin is at a lower one")
    same_rows(results, twin)
    same_slopes(results, twin)
    same_covariance(found, twin, matrix)
    if case.route != "matrix" and df is not None:
        same_pvalues(results, twin, matrix, df)
    same_warnings(said, twin, matrix)
    same_predictions(results, twin)


def _deviance(twin):
    case, rows = twin.case, twin.rows
    weights = rows[[name for name in case.weights if name != "freq_weights"]].prod(axis=1)
    return FAMILIES[case.family].deviance(rows.y, reference.mean_of(case, twin.eta), weights)


def same_rows(results, twin):
    case, used = twin.case, twin.rows.index.unique()
    assert results.nobs == twin.nobs
    assert results.df_resid == twin.df_resid
    if "freq_weights" not in case.weights:
        assert results.n_singletons == twin.n_singletons
        assert getattr(results, "n_separated", 0) == len(twin.separated)
    if case.frame == "dask":
        return
    labels = tables.row_labels(case, len(tables.tidy(case)))
    assert list(results.resid.index) == list(labels[used])
    if case.family is not None:
        assert sorted(results.separated) == sorted(labels[twin.separated.index.unique()])
    fitted = reference.mean_of(case, twin.eta)[~twin.rows.index.duplicated()]
    assert_allclose(results.fittedvalues, fitted, TOLERANCE, TOLERANCE)
    assert_allclose(results.resid, twin.rows.y.groupby(level=0).first() - fitted, 1e-5, 1e-5)


def same_slopes(results, twin):
    assert sorted(results.params.index) == sorted(twin.names)
    assert sorted(set(results.dropped) - {"Intercept"}) == sorted(twin.dropped)
    errors = _classical_errors(twin)
    assert_allclose(results.params[twin.names] / errors, twin.params / errors, 0, TOLERANCE)
    assert results.scale == pytest.approx(twin.scale, rel=TOLERANCE)


def same_covariance(found, twin, matrix):
    errors, sound = _classical_errors(twin), _has_variance(twin, matrix)
    scale = np.outer(*[np.maximum(errors, np.sqrt(np.abs(np.diag(matrix))))] * 2)
    found = found.loc[twin.names, twin.names].to_numpy()
    both = np.outer(sound, sound)
    assert_allclose((found / scale)[both], (matrix / scale)[both], 0, 10 * TOLERANCE)


def same_pvalues(results, twin, matrix, df):
    sound = _has_variance(twin, matrix)
    uses_t = twin.case.family is None or twin.case.covariance == "cosine"
    distribution = stats.t(df) if uses_t else stats.norm()
    statistics = twin.params[sound] / np.sqrt(np.diag(matrix)[sound])
    pvalues = 2 * distribution.sf(np.abs(statistics))
    assert_allclose(results.pvalues[statistics.index], pvalues, 1e-3, 1e-5)


def same_warnings(said, twin, matrix):
    """A dropped regressor is named, and ordinary data gets no warning."""
    if twin.dropped:
        assert twin.dropped[0] in " ".join(said)
    elif _is_ordinary(twin, matrix):
        assert said == []


def same_predictions(results, twin):
    """New rows get the dummy regression's prediction, or NaN where it identifies none."""
    case = twin.case
    new = _predictable(twin, tables.new_rows(case))
    given = tables.as_given(replace(case, frame="pandas") if case.frame == "dask" else case, new)
    with package.listening():
        found = np.asarray(results.predict(given))

    columns, fitted = twin.columns(new), twin.columns(twin.rows)
    eta = columns[:, twin.kept] @ twin.coefficients + reference.offset(case, new)
    expected = reference.mean_of(case, eta)
    identified = reference.in_row_space(columns, fitted)
    compared = identified & (np.abs(eta) < 30) if case.family else identified
    assert not np.isnan(found[identified]).any()
    assert_allclose(found[compared], expected[compared], 100 * TOLERANCE, 10 * TOLERANCE)

    # A separated row may get its bound. Where only a dropped regressor is in the way, the fit has
    # warned, and may predict without it.
    separated = new.index.isin(twin.separated.index)
    assert (np.isnan(found) | np.isclose(found, new.y))[separated].all()
    needed = np.ones(columns.shape[1], bool)
    needed[-len(twin.coding.column_names) :] = np.isin(twin.coding.column_names, twin.names)
    unlinked = ~reference.in_row_space(columns[:, needed], fitted[:, needed])
    assert np.isnan(found[unlinked & ~separated]).all()

    if case.covariance == "nonrobust" and case.family is None and case.frame != "dask":
        with package.listening():
            errors = np.asarray(results.get_prediction(given).se_mean)
        kept = columns[:, twin.kept]
        variances = twin.scale * np.sum(kept @ covariances.bread(twin) * kept, axis=1)
        assert_allclose(errors[identified], np.sqrt(variances[identified]), 100 * TOLERANCE)


def _predictable(twin, new):
    """Leave out the rows that lack a variable, or have a category that the fit did not see."""
    new = new.dropna(subset=[name for name in new if name in twin.case.variables - {"y"}])
    seen = (twin.rows, twin.separated)
    for name in {"g", "period"} & twin.case.variables:
        new = new[new[name].isin([value for rows in seen for value in rows[name]])]
    return new


def _classical_errors(twin):
    return np.sqrt(np.diag(covariances.classical(twin)[0]))


def _has_variance(twin, matrix):
    """Mark the slopes whose variance is neither negative nor mere rounding."""
    return np.diag(matrix) > 1e-6 * _classical_errors(twin) ** 2


def _is_ordinary(twin, matrix):
    case, errors = twin.case, _classical_errors(twin)
    eigenvalues = np.linalg.eigvalsh(matrix / np.outer(errors, errors))
    design = covariances.whitened(twin)[0]
    leverage = np.sum(design * np.linalg.pinv(design).T, axis=1)
    return (
        twin.separated.empty
        and ("Intercept" in twin.names or any(one.level for one in case.sets))
        and len(covariances.essential_sets(twin)) == len(case.sets)
        and not {"sum_z", "size"} & case.variables  # instruments that add nothing
        and eigenvalues.min(initial=1) > 1e-6
        and (bool(case.effects) or leverage.max() < 1 - 1e-6)
    )
