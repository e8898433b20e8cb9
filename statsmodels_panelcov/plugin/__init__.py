"""The `cov_type` names, the robust results, and the only code that patches statsmodels."""
