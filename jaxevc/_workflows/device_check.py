"""Each kind of call on the default device, against float64 on the CPU."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

from .._base.notices import held_notices
from .._base.simplex import lattice
from .._statistics.models.husler_reiss import HuslerReiss
from .._statistics.models.logistic import Logistic
from . import diagnostics
from .fit import fit
from .fit_model import fit_model
from .fit_risk import fit_risk
from .fit_tail import fit_tail
from .maps.cells import Plan, fit_cells
from .monte_carlo import monte_carlo_limits

_ROWS, _COPIES, _CELLS = 3000, 24, 2**12
# Float32 on a CPU stays five times below this in a band and far more elsewhere.
TOLERANCE = 2e-3

Array = jax.Array | np.ndarray


class Outcome(NamedTuple):
    name: str
    error: float  # the largest, relative to the largest value of its kind
    first_seconds: float
    seconds: float
    failure: str = ""

    @property
    def is_right(self) -> bool:
        return self.error <= TOLERANCE


def _band(x: Array, w: Array) -> object:
    # Its draws depend on the precision, so only the critical value's first digit can be compared.
    return fit(x, "cfg").band(jax.random.key(0), w[:200], draws=4000)[1]


def _with_gaps(x: Array, w: Array) -> object:
    gaps = jax.numpy.where(np.arange(x.size).reshape(x.shape) % 11 == 0, np.nan, x)
    return fit(gaps[:400], "cfg", incomplete="available").interval(w[:60])


def _many_samples(x: Array, w: Array) -> object:
    """At a size that one release of the compiler got wrong."""
    samples, grid = x[np.arange(200 * 100).reshape(200, 100) % _ROWS, :3], lattice(3, 20)
    return jax.vmap(lambda x: fit(x, "cfg", "gumbel").pickands(grid.astype(x.dtype)))(samples)


def _large(x: Array) -> np.ndarray:
    """So many distinct rows that the device ranks them."""
    shifts = np.arange(_COPIES)[:, None, None] / _COPIES
    return np.asarray(x + shifts, np.float32).reshape(-1, x.shape[1]).astype(float)


def _large_fits(x: Array, w: Array) -> object:
    return fit(x, "cfg").pickands(w), fit_tail(x).pickands(w)


def _closed_over(x: Array, w: Array) -> object:
    large = _large(x)
    return [jax.jit(partial(_large_fits, each))(w) for each in (large, jax.device_put(large))]


def _map_batch(x: Array, w: Array) -> object:
    rows = (np.arange(_CELLS)[:, None] + np.arange(40)) % _ROWS
    cells, trend = x[rows, :2].swapaxes(1, 2), np.linspace(-1, 1, 40, dtype=x.dtype)[:, None]
    found = fit_cells(cells, trend, np.array(0.95, x.dtype), plan=Plan("cfg", None, None))
    return jax.numpy.median(found, 0)  # a near tie of residuals may move one cell


def _monte_carlo_limits(x: Array, w: Array) -> object:
    def draw(key: jax.Array, n: int) -> jax.Array:  # the same rows in either precision
        return jax.numpy.asarray(x)[jax.random.randint(key, (n,), 0, _ROWS, "int32")]

    points = w[::50]
    return monte_carlo_limits(
        jax.random.key(0), draw, points, 100, 200, "cfg", truth=points.max(1), progress=False
    ).width


CALLS: dict[str, Callable[[Array, Array], object]] = {
    "ranks": lambda x, w: (fit(x).y, fit(x[:70]).y),
    "estimate": lambda x, w: fit(x).pickands(w),
    "gradient": lambda x, w: jax.grad(
        lambda x: fit(x, "cfg", "gumbel", clip=False).pickands(w[500])
    )(x),
    "interval": lambda x, w: fit(x, groups=np.arange(_ROWS) // 10).interval(w),
    "band": _band,
    "pairs": lambda x, w: fit(x.reshape(100, -1), "cfg").pairwise_extremal_intervals(),
    "threshold": lambda x, w: fit_tail(x).interval(w),
    "gaps": _with_gaps,
    "many small fits": lambda x, w: jax.vmap(lambda x: fit(x).interval(w[500]))(
        x.reshape(50, -1, 4)
    ),
    "many samples on a grid": _many_samples,
    "chi-bar": lambda x, w: diagnostics.chi_bar(x, np.array([0.8, 0.9])),
    "model": lambda x, w: HuslerReiss(1 - np.eye(4)).pickands(w[:100]),
    "model fit": lambda x, w: fit_model(x[:300, :2], Logistic(1.5)).model,
    "GEV and return levels": lambda x, w: fit_risk(x[:200]).return_level(100.0),
    "a map's batch": _map_batch,
    "Monte Carlo limits": _monte_carlo_limits,
    "large, eager": lambda x, w: _large_fits(_large(x), w),
    "large, closed over": _closed_over,
}
_NOT_JITTED = "large, eager", "large, closed over"


def outcomes() -> Iterator[Outcome]:
    """The device works in JAX's current precision. The data are exact in float32."""
    rng = np.random.default_rng(0)
    x = np.maximum(rng.gumbel(size=(_ROWS, 4)), rng.gumbel(size=(_ROWS, 1))) - np.log(2)
    x, w = x.astype(np.float32).astype(float), lattice(4, 16)
    for name, call in CALLS.items():
        try:
            program = call if name in _NOT_JITTED else jax.jit(call)
            (actual, first), (_, again) = (_timed(program, x, w) for _ in range(2))
            yield Outcome(name, _error(actual, _reference(call, x, w)), first, again)
        except Exception as error:  # a plugin may raise anything, and the report must go on
            yield Outcome(name, np.nan, np.nan, np.nan, f"{type(error).__name__}: {error}")


def _timed(program: Callable[..., object], *arguments: np.ndarray) -> tuple[object, float]:
    start = time.perf_counter()
    return jax.device_get(program(*arguments)), time.perf_counter() - start


def _reference(call: Callable[..., object], x: np.ndarray, w: np.ndarray) -> object:
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]), held_notices():
        return jax.device_get(call(x, w))


def _error(actual: object, expected: object) -> float:
    pairs = zip(jax.tree.leaves(actual), jax.tree.leaves(expected), strict=True)
    return float(np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in pairs]))
