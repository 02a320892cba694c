import jax
import numpy as np

from jaxevc._base.minmax import amax, maximum


def test_a_tie_within_rounding_shares_the_derivative():
    x = np.array([1.0, np.nextafter(1.0, 2), 0.5])
    assert jax.grad(amax)(x).tolist() == [0.5, 0.5, 0]
    assert jax.grad(lambda x: maximum(x[0], x[1:]).sum())(x).tolist() == [1.5, 0.5, 0]
