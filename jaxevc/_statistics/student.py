"""Student's t distribution, with the quantile and the derivative in dof that JAX lacks."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, gammaln, ndtri

from .._base import loops
from .._base.arrays import inner, standard_promotion
from .._base.minmax import maximum, minimum
from .._base.versions import varying_axes

_EXPANSION_SUFFICES = 40  # degrees of freedom
_FAR_TAIL = 10  # minus the log of its probability, roughly
_NODES, _NODE_WEIGHTS = np.polynomial.laguerre.laggauss(16)


def student_log_density(x: jax.Array, dof: jax.Array) -> jax.Array:
    return _log_density_at_zero(dof) - (dof + 1) / 2 * jnp.log1p(x**2 / dof)


def _log_density_at_zero(dof: jax.Array) -> jax.Array:
    """log Gamma((dof + 1) / 2) - log Gamma(dof / 2) - log(pi dof) / 2.

    From 30 degrees of freedom by Stirling's series, since the two log gammas cancel.
    """
    few, inverse = minimum(dof, 31), 1 / maximum(dof, 29)
    exact = gammaln((few + 1) / 2) - gammaln(few / 2) - jnp.log(few / 2) / 2
    series = inverse * jnp.polyval(
        jnp.array([17 / 112, -1 / 20, 1 / 24, -1 / 4], exact.dtype), inverse**2
    )
    return jnp.where(dof < 30, exact, series) - math.log(2 * math.pi) / 2


def student_log_cdf(x: jax.Array, dof: jax.Array) -> jax.Array:
    """The far lower tail is an integral over s = dof / 2 log(1 + t^2 / dof), by Gauss-Laguerre."""
    start = dof / 2 * jnp.log1p(x**2 / dof)
    is_far = (x < 0) & (start > _FAR_TAIL)
    nodes = jnp.where(is_far, start, _FAR_TAIL)[..., None] + _NODES.astype(start.dtype)
    integral = inner(
        jax.lax.rsqrt(-jnp.expm1(-2 * nodes / dof)), jnp.asarray(_NODE_WEIGHTS, start.dtype)
    )
    far = _log_density_at_zero(dof) - jnp.log(dof) / 2 - start + jnp.log(integral)
    return jnp.where(is_far, far, jnp.log(student_cdf(jnp.where(is_far, 0, x), dof)))


def most_exact_dof(dtype: np.dtype) -> float:
    """Beyond this, rounding spoils the incomplete beta function: 1,350, or 24 in float32."""
    return float(jnp.finfo(dtype).eps) ** -0.2


@jax.custom_jvp
def student_cdf(x: jax.Array, dof: jax.Array) -> jax.Array:
    most = most_exact_dof(jnp.result_type(x, dof))
    is_central, few = x**2 < 1, jnp.minimum(dof, most)  # there the tail's argument would round to 1
    a, b = jnp.where(is_central, 0.5, few / 2), jnp.where(is_central, few / 2, 0.5)
    part = _betainc(a, b, jnp.where(is_central, x**2, few) / (few + x**2))
    tail = jnp.where(dof > most, _tail_by_normal(x, dof), jnp.where(is_central, 1 - part, part) / 2)
    return jnp.where(x < 0, tail, 1 - tail)


def _betainc(a: jax.Array, b: jax.Array, x: jax.Array) -> jax.Array:
    """JAX's own fails shard_map's type checks, so there this sums its continued fraction.

    I_x(a, b) = x^a (1 - x)^b / (a B(a, b) (1 + odd_0 / (1 + even_0 / (1 + odd_1 / ...)))).
    """
    if not varying_axes(jax.typeof(x)):
        return betainc(a, b, x)

    def step(tail: jax.Array, m: jax.Array) -> tuple[jax.Array, None]:
        even = (m + 1) * (b - m - 1) * x / ((a + 2 * m + 1) * (a + 2 * m + 2))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        return 1 + odd / (1 + even / tail), None

    fraction = loops.scan(step, jnp.ones_like(x), jnp.arange(200, dtype=x.dtype)[::-1])[0]
    log_beta = gammaln(a) + gammaln(b) - gammaln(a + b)
    return jnp.exp(a * jnp.log(x) + b * jnp.log1p(-x) - log_beta) / (a * fraction)


def _tail_by_normal(x: jax.Array, dof: jax.Array) -> jax.Array:
    """P(T > |x|) = P(Z > sqrt(y) (1 + c / b)), an expansion of the normal deviate in 1 / b.

    y = (dof - 1/2) log(1 + x^2 / dof) and b = 48 (dof - 1/2)^2. The polynomial c is known as Hill's
    (CACM Algorithm 395). We have not seen that paper; a test holds the result to SciPy's.
    """
    y, b = jnp.minimum((dof - 0.5) * jnp.log1p(x**2 / dof), 2000), 48 * (dof - 0.5) ** 2
    correction = y + 3 - (((0.4 * y + 3.3) * y + 24) * y + 85.5) / (0.8 * y**2 + 100 + b)
    return jax.lax.erfc(jnp.sqrt(y / 2) * (1 + correction / b)) / 2


@standard_promotion()
def _student_cdf_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    (x, dof), (dx, ddof) = primals, tangents
    value = student_cdf(x, dof)
    change = jnp.zeros_like(value)
    if not isinstance(dx, jax.custom_derivatives.SymbolicZero):
        change += jnp.exp(student_log_density(x, dof)) * dx
    if not isinstance(ddof, jax.custom_derivatives.SymbolicZero):
        # A five-point difference, with a step long enough to be differenced again.
        step = jax.lax.stop_gradient(dof) * float(jnp.finfo(value.dtype).eps) ** (1 / 6)
        offsets = jnp.array([-2, -1, 1, 2], value.dtype)
        far_below, below, above, far_above = jax.vmap(lambda k: student_cdf(x, dof + k * step))(
            offsets
        )
        change += (8 * (above - below) - (far_above - far_below)) / (12 * step) * ddof
    return value, change


student_cdf.defjvp(_student_cdf_jvp, symbolic_zeros=True)


def student_upper_quantile(tail: jax.Array, dof: jax.Array) -> jax.Array:
    """The x > 0 with P(T > x) = tail: Cornish and Fisher's expansion, then Newton's method."""
    z = -ndtri(tail)
    first, second = (z**2 + 1) / 4, (5 * z**4 + 16 * z**2 + 3) / 96
    third = (3 * z**6 + 19 * z**4 + 17 * z**2 - 15) / 384
    expansion = z * (1 + (first + (second + third / dof) / dof) / dof)
    few = minimum(dof, _EXPANSION_SUFFICES)

    def step(x: jax.Array, _: None) -> tuple[jax.Array, None]:
        # The log of the tail is nearly linear in log x.
        beyond = student_cdf(-x, few)
        slope = x * jnp.exp(student_log_density(x, few)) / beyond
        return x * jnp.exp(jnp.log(beyond / tail) / slope), None

    return jnp.where(dof < _EXPANSION_SUFFICES, loops.scan(step, expansion, length=5)[0], expansion)
