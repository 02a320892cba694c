import jax
import numpy as np
import pytest

from jaxevc._base.minmax import amax, amin, clip, maximum, minimum

X = np.array([1.0, np.nextafter(1.0, 2), 0.5])


@pytest.mark.parametrize(("of_all", "of_two", "sign"), [(amax, maximum, 1), (amin, minimum, -1)])
def test_a_tie_within_rounding_shares_the_derivative(of_all, of_two, sign):
    assert jax.grad(of_all)(sign * X).tolist() == [0.5, 0.5, 0]
    assert jax.grad(lambda x: of_two(x[0], x[1:]).sum())(sign * X).tolist() == [1.5, 0.5, 0]


def test_clip_shares_the_derivative_at_either_bound():
    x = np.array([0.0, 0.5, 0.7, X[1], 2.0])
    value, gradient = jax.value_and_grad(lambda x: clip(x, 0.5, 1.0).sum())(x)
    assert (float(value), gradient.tolist()) == (pytest.approx(3.7), [0, 0.5, 1, 0.5, 0])
