"""Stacks of inverses, against LAPACK's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from carpgis.stats.errors import FitError
from carpgis.stats.inverses import inverted


@given(st.sampled_from([0, 1, 64, 65, 150]), st.integers(1, 30), st.integers(0, 6))
def test_inverses_equal_lapacks_whatever_each_rows_scale(count, size, decades):
    random = np.random.default_rng([count, size])
    roots = random.normal(size=(count, size, size))
    plain = roots @ roots.mT + np.eye(size)
    scales = 10.0 ** random.uniform(-decades, decades, (count, size, 1))
    scales = scales * scales.mT
    np.testing.assert_allclose(inverted(plain * scales) * scales, np.linalg.inv(plain), atol=1e-12)


@pytest.mark.parametrize("fault", [[[1, 1], [1, 1]], [[0, 0], [0, 1]], [[1, np.nan], [np.nan, 1]]])
def test_one_matrix_without_an_inverse_fails_the_fit(fault):
    with pytest.raises(FitError, match="no solution"):
        inverted(np.array([np.eye(2), fault, np.eye(2)]))
