"""A triangle has its columns' cross-products, and shows which of them are collinear."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from statsmodels_panelcov.models.solvers.collinearity import independent
from statsmodels_panelcov.models.solvers.triangle import Triangle

ROWS = 6000


def designs(rng):
    """Return some columns by name, each with the places of those that add to the earlier ones."""
    a, b, c = rng.normal(size=(3, ROWS))
    dummies = np.eye(3)[rng.integers(3, size=ROWS)].T
    year = rng.integers(1990, 2020, ROWS) * 1.0
    near = a + 1e-5 * b
    return {
        "plain": ([a, b, c], [0, 1, 2]),
        "a copy": ([a, a, b], [0, 2]),
        "a sum": ([a, 1e6 * b, a + b, c], [0, 1, 3]),
        "all the dummies": ([np.ones(ROWS), *dummies, a], [0, 1, 2, 4]),
        "two dependencies": ([a, b, a - b, c, 3 * c - a, 0 * a], [0, 1, 3]),
        "nearly a sum": ([a, b, a + b + 1e-7 * c], [0, 1, 2]),
        "a difference of close columns": ([a, near, near - a, c], [0, 1, 3]),
        "powers of the year": ([np.ones(ROWS), year, year**2, year**3, year + a, a], range(5)),
    }


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("name", designs(np.random.default_rng(0)))
def test_the_triangle_is_that_of_householder_reflections(name, weighted):
    rng = np.random.default_rng(1)
    columns, expected = designs(rng)[name]
    table = np.array(columns).T
    weights = rng.uniform(0.1, 10, ROWS) if weighted else None
    assert independent(table, weights) == list(expected)

    scaled = table if weights is None else table * np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(scaled, axis=0) + 1e-300
    found = Triangle.of(table, weights).columns / lengths
    singular_values = [np.linalg.svd(one, compute_uv=False) for one in (found, scaled / lengths)]
    assert_allclose(*singular_values, rtol=1e-12, atol=1e-14)
    assert_allclose(found.T @ found, (scaled / lengths).T @ (scaled / lengths), atol=1e-13)
