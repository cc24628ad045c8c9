"""Quantiles by counting, against NumPy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from carpgis.biomass.quantiles import QUANTILES, quantiles

CHANCES = list(QUANTILES.values())


def numpys(draws):
    return np.moveaxis(np.quantile(draws.astype(float), CHANCES, axis=-1), 0, -1)


@given(st.data(), st.sampled_from([32, 64]))
def test_any_numbers_with_any_ties(data, width):
    numbers = st.floats(-(2.0**120), 2.0**120, width=width) | st.sampled_from([0.0, -0.0, 1, -1])
    draws = data.draw(
        arrays(f"float{width}", array_shapes(max_dims=2, max_side=90), elements=numbers)
    )
    before = draws.copy()
    ends = [np.quantile(draws, CHANCES, axis=-1, method=m).T for m in ("lower", "higher")]
    rounding = 1e-12 * np.abs(ends).max(axis=0).astype(float) + 1e-300
    assert (np.abs(quantiles(draws) - numpys(draws)) <= rounding).all()
    np.testing.assert_array_equal(draws, before)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("sign", [1, -1])
def test_zeros_that_end_at_every_rank(kind, sign):
    draws = np.random.default_rng(0).lognormal(0, 3, (201, 200)).astype(kind)
    draws[np.tril_indices_from(draws, -1)] = 0
    np.testing.assert_allclose(quantiles(sign * draws), numpys(sign * draws), rtol=1e-12)


def test_only_those_named_and_no_rows():
    assert quantiles(np.arange(41.0)[::-1], ("upper", "lower")).tolist() == [39, 1]
    assert quantiles(np.empty((2, 0, 5), np.float32)).shape == (2, 0, 3)


def test_a_runaway_shows_at_the_upper_end():
    assert quantiles(np.append(np.ones(90), [np.inf] * 10)).tolist() == [1, 1, np.inf]
