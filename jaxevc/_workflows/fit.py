"""From raw maxima to an estimate that can be evaluated, bounded and corrected."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from .._base.arrays import ArrayLike, as_floats, is_traced, to_device
from .._base.checks import as_count, as_points, guard
from .._base.compilation import compiled, is_eager
from .._statistics.dependence import Columns, DependenceFunction, clip_to_bounds
from .._statistics.estimators.checked import estimate, promoted
from .._statistics.estimators.formulas import check_method
from .._statistics.inference import limits
from .._statistics.inference.influence import influence_function
from .._statistics.margins.gev import GEV
from .._statistics.margins.standardise import Margins, Standardised, standardised
from .._statistics.models.spectral import Spectral
from .._statistics.shape import projection
from .._statistics.shape.minorant import ConvexMinorant, check_size, supporting_planes
from .._statistics.shape.points import minorant_points, projection_points

Limits = tuple[jax.Array, jax.Array]


def fit(
    x: ArrayLike,
    method: str = "ols",
    margins: Margins = "rank",
    *,
    clip: bool = True,
    incomplete: str = "drop",
) -> "Fit":
    """Estimate the Pickands dependence function from maxima.

    Args:
        x: (n, p) maxima, large values being the extreme ones: a NumPy or JAX array, a pandas or
            Polars frame, or a `Table`. Column names are kept.
        method: the name of a function in `jaxevc.estimators`. OLS is more precise than "cfg"
            with known margins, and as precise with ranks.
        margins: "rank", "gev" (fitted), a known law ("uniform", "frechet", "gumbel"), or one CDF
            or frozen SciPy distribution per column. Ranks have zero gradient with respect to x;
            the others are differentiable.
        clip: keep estimates and limits within [max w, 1].
        incomplete: "drop" incomplete rows with a `DataNotice`, or "raise".

    >>> fit = evc.fit(maxima)
    >>> fit.pickands(evc.simplex_grid(3, 10)).shape
    (66,)
    """
    sample = standardised(x, margins, incomplete)
    check_method(method, *sample.y.shape)
    return Fit(sample, method, bool(clip))


class Fit(DependenceFunction):
    """An estimate of A, made by `jaxevc.fit`: a pytree that holds the standardised sample `y`.

    `gev` holds the fitted laws when `margins` is "gev". Standard errors and limits allow for
    estimated margins, and assume independent rows.
    """

    _static = ("method", "margins", "clip", "_names")
    y: jax.Array
    gev: GEV | None
    method: str
    margins: str
    clip: bool

    def __init__(self, sample: Standardised, method: str, clip: bool) -> None:
        self._set(y=sample.y, gev=sample.gev, _names=sample.names)
        self._set(method=method, margins=sample.margins, clip=clip)

    @property
    def n(self) -> int:
        """The number of rows used."""
        return self.y.shape[-2]

    def _checked(self) -> "Fit":
        if self.y.ndim != 2:
            raise ValueError("This is a stack of fits; call its methods under jax.vmap.")
        return self

    def _pickands(self, w: jax.Array) -> jax.Array:
        return self._clipped(estimate(self.y, w, method=self.method), w)

    def _clipped(self, a: jax.Array, w: jax.Array) -> jax.Array:
        return clip_to_bounds(a, w) if self.clip else a

    def stderr(self, w: ArrayLike) -> jax.Array:
        """The standard error of A(w).

        Next to a vertex it is too small, often zero. `interval` allows for that, and
        A +/- 2 stderr does not.

        >>> bool(0.005 < evc.fit(maxima).stderr([1 / 3, 1 / 3, 1 / 3]) < 0.02)
        True
        """
        return _stderr(self._checked(), as_points(w, self.dim))

    def interval(self, w: ArrayLike, level: ArrayLike = 0.95) -> Limits:
        """Lower and upper confidence limits for A(w), point by point.

        >>> fit, w = evc.fit(maxima), [0.2, 0.3, 0.5]
        >>> lower, upper = fit.interval(w)
        >>> bool(lower < fit.pickands(w) < upper)
        True
        """
        return _limits(self._checked(), as_points(w, self.dim), _as_level(level), None, draws=0)

    def band(
        self, key: jax.Array, w: ArrayLike, level: ArrayLike = 0.95, *, draws: int = 1000
    ) -> Limits:
        """Limits that hold at all the points w at once, from `draws` multiplier bootstrap draws.

        >>> fit, w = evc.fit(maxima), evc.simplex_grid(3, 10)
        >>> bool((fit.band(jax.random.key(0), w)[1] >= fit.interval(w)[1]).all())
        True
        """
        draws = as_count("draws", draws, 2)
        return _limits(self._checked(), as_points(w, self.dim), _as_level(level), key, draws=draws)

    def extremal_coefficient_interval(
        self, columns: Columns = None, level: ArrayLike = 0.95
    ) -> Limits:
        """Confidence limits for `extremal_coefficient(columns)`."""
        size, centre = self._face(columns)
        lower, upper = self.interval(centre, level)
        return size * lower, size * upper

    def pairwise_extremal_intervals(self, level: ArrayLike = 0.95) -> Limits:
        """Confidence limits, each (p, p), for `pairwise_extremal_coefficients()`."""
        lower, upper = self._pairwise(lambda w: jnp.stack(self.interval(w, level)))
        return lower, upper

    def convex_minorant(self, w: ArrayLike = None) -> ConvexMinorant:
        """The paper's shape correction: the greatest convex minorant of the clipped estimate.

        It is taken on the host, over a fixed set of points together with `w`. It is exact at
        those points and piecewise linear between them. For p >= 3 it need not be a copula;
        `project` always is.

        >>> print(f"{evc.fit(maxima).convex_minorant().pickands([1.0, 0.0, 0.0]):.4f}")
        1.0000
        """
        self._require_concrete("convex_minorant")
        points = minorant_points(self.dim)
        if w is not None:
            points = np.vstack([points, np.reshape(as_points(w, self.dim), (-1, self.dim))])
        check_size(points)
        return ConvexMinorant(
            supporting_planes(points, self._raw_and_clipped(points)[1]), self.names
        )

    def project(self) -> Spectral:
        """The closest genuine copula: least squares onto a discrete spectral measure.

        It is solved on the host. The result is an ordinary model, whose `distance` is its root
        mean square distance from the unclipped estimate at the fitting points.

        >>> copula = evc.fit(maxima).project()
        >>> bool(copula.distance < 0.01), copula.sample(jax.random.key(0), 5).shape
        (True, (5, 3))
        """
        self._require_concrete("project")
        w = projection_points(self.dim)
        raw, clipped = self._raw_and_clipped(w)
        target = clipped if self.clip else raw
        atoms, masses, fitted = projection.project(w, target, np.asarray(self.y, float))
        copula = Spectral(atoms, masses, names=self.names)
        copula._set(distance=to_device(np.sqrt(np.mean((fitted - raw) ** 2))))
        return copula

    def _raw_and_clipped(self, points: np.ndarray) -> np.ndarray:
        w = to_device(points)
        raw = estimate(self.y, w, method=self.method)
        return np.array([raw, clip_to_bounds(raw, w)], float)

    def _require_concrete(self, name: str) -> None:
        if is_traced(self) or not is_eager():
            raise ValueError(
                f"{name} runs on the host: call it outside jit, vmap and grad. Its result works "
                "inside them."
            )
        if not np.isfinite(self._checked().y).all():
            raise ValueError(f"{name} needs a fit with no NaN; check the data it came from.")

    def _estimate_and_log_stderr(self, w: jax.Array) -> tuple[jax.Array, jax.Array]:
        return self._pickands(w), limits.log_stderr(self._influence(w), w, self.n)

    def _influence(self, w: jax.Array) -> limits.Influence:
        return influence_function(promoted(self.y, w)[0], self.method, self.margins, self.gev)


def _as_level(level: ArrayLike) -> jax.Array:
    level = as_floats(level)
    if level.ndim:
        raise ValueError("level must be one number; vmap over it for several.")
    message = "level must lie strictly between 0 and 1, such as 0.95."
    return to_device(guard(level, (level > 0) & (level < 1), message))


@compiled
def _stderr(fit: Fit, w: jax.Array) -> jax.Array:
    a, stderr_of_log = fit._estimate_and_log_stderr(promoted(fit.y, w)[1])
    return jnp.abs(a) * stderr_of_log


@compiled
def _limits(
    fit: Fit, w: jax.Array, level: jax.Array, key: jax.Array | None, *, draws: int
) -> Limits:
    w = promoted(fit.y, w)[1]
    level = level.astype(w.dtype)
    critical = -ndtri((1 - level) / 2)
    if key is not None and w.size:
        bootstrap = limits.simultaneous_critical_value(
            key, fit._influence(w), w, fit.n, level, draws
        )
        critical = jnp.maximum(critical, bootstrap)
    lower, upper = limits.score_limits(*fit._estimate_and_log_stderr(w), critical, fit.n)
    if fit.margins == "rank":
        lower, upper = limits.allow_for_rank_bias(lower, upper, fit.method, w, fit.n)
    return fit._clipped(lower, w), fit._clipped(upper, w)
