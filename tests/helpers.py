from pathlib import Path

import jax
import numpy as np

ROOT = Path(__file__).parent.parent
EXAMPLES, REFERENCE = ROOT / "examples", ROOT / "tests" / "reference"
KEY = jax.random.PRNGKey(0)


def close(actual, expected, tolerance=1e-12):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def slope(function, x, direction, step=1e-6):
    """A central finite difference."""
    return (function(x + step * direction) - function(x - step * direction)) / (2 * step)


def along_simplex(seed, shape):
    direction = np.random.default_rng(seed).normal(size=shape)
    return direction - direction.mean(-1, keepdims=True)
