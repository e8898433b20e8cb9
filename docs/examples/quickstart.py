"""Driscoll-Kraay standard errors on Grunfeld's investment data, which statsmodels ships."""

import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_panelcov  # noqa: F401  importing registers the covariance types

data = sm.datasets.grunfeld.load_pandas().data
model = smf.ols("invest ~ value + capital", data)
results = model.fit(cov_type="driscoll-kraay", cov_kwds={"groups": "firm", "time": "year"})
print(results.summary())
