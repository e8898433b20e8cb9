"""Fitted results turned into scores, bread, design, residuals and weights."""

from . import counts, glm, likelihood, linear, m_estimators, survival  # noqa: F401  they register
