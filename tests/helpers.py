import json
import re
from pathlib import Path

import jax
import numpy as np
import pandas as pd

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


def reference_cases(group):
    """R's values, each with its data where it has any."""
    stored = json.loads((REFERENCE / "fits_and_tails.json").read_text())
    return [
        case | {"x": np.array(stored["data"].get(case.get("data"), []))}
        for case in stored["cases"]
        if case["group"] == group
    ]


def numbers_in(text):
    return [float(x) for x in re.findall(r"-?\d*\.?\d+", text)]


def gumbel_maxima(seed, n, p):
    """Dependent, continuous, and with standard Gumbel margins."""
    rng = np.random.default_rng(seed)
    common = rng.gumbel(size=(n, 1)) + 0.3 * rng.normal(size=(n, p))
    return np.maximum(rng.gumbel(size=(n, p)), common) - np.log(2)


def edge_middle(p, j, k):
    return (np.eye(p)[j] + np.eye(p)[k]) / 2


def write(values, index=None, name="x.csv"):
    pd.DataFrame(values, index).add_prefix("s").to_csv(name, index=index is not None)
    return name


def warnings_in(printed):
    return [line for line in printed.out.splitlines() if line.startswith("Warning")]
