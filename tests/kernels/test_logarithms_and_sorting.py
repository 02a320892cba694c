import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxevc._base.arrays import standard_promotion
from jaxevc._kernels import lowest_mid_ranks, ranges_of, vector_log, vector_log1p


def test_the_vectorised_logarithms_are_the_librarys():
    x = np.concatenate(
        [np.geomspace(1e-300, 1e300, 999), 1 + np.linspace(-0.5, 0.5, 999), [np.nan]]
    )
    np.testing.assert_allclose(jax.jit(vector_log)(x), np.log(x), rtol=1e-15)
    np.testing.assert_allclose(jax.jit(vector_log1p)(x), np.log1p(x), rtol=1e-15)


@pytest.mark.parametrize("to_array", [np.asarray, jnp.asarray])
def test_ranges_pass_over_gaps(to_array):
    nan, inf = np.nan, np.inf
    x = [[1, nan, 2, nan, -inf], [3, nan, 2, 5, 0], [nan, nan, nan, nan, 1], [-1, nan, 2, nan, 0]]
    found = ranges_of(to_array(x))
    np.testing.assert_equal(
        np.array(found), [[-1, inf, 2, 5, -inf], [3, -inf, 2, 5, 1], [3, 0, 3, 1, 4]]
    )
    assert np.array(found.is_constant).tolist() == [False, False, True, False, False]


@pytest.mark.parametrize("origin", [0.0, -1e9, 1e9])
def test_the_lowest_ranks_of_values_that_differ_only_in_their_last_bits(origin):
    x = origin + np.random.default_rng(0).normal(size=(2, 300)).round(2)
    ranks = np.array([stats.rankdata(x, method, axis=1) for method in ("min", "average")])
    expected = np.where(ranks[0] <= 40, ranks[1] - 0.5, 300)
    with standard_promotion():
        found = jax.jit(lowest_mid_ranks, static_argnums=1)(x, 40)
    np.testing.assert_equal(np.array(found), expected)
