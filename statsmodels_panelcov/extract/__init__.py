"""Fitted results turned into scores, bread, design, residuals and weights."""

from . import (  # noqa: F401  they register
    conditional,
    counts,
    gee,
    glm,
    likelihood,
    linear,
    m_estimators,
    mixed,
    survival,
)
