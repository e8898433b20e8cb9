"""Panel estimators, written as statsmodels models.

Saved results name the model and results classes here, so their import paths must stay.
"""
