"""Student's t law. JAX has no quantile for it, and no derivative in the degrees of freedom."""

import jax
import jax.numpy as jnp
from jax.scipy.special import betainc, gammaln, ndtri

from .._base.boundary import standard_promotion
from .._base.winners import minimum

_EXPANSION_SUFFICES = 40  # degrees of freedom


def student_log_density(x: jax.Array, dof: jax.Array) -> jax.Array:
    constant = gammaln((dof + 1) / 2) - gammaln(dof / 2) - jnp.log(dof * jnp.pi) / 2
    return constant - (dof + 1) / 2 * jnp.log1p(x**2 / dof)


@jax.custom_jvp
def student_cdf(x: jax.Array, dof: jax.Array) -> jax.Array:
    is_central = x**2 < 1  # where the tail's argument would round to 1
    a, b = jnp.where(is_central, 0.5, dof / 2), jnp.where(is_central, dof / 2, 0.5)
    part = betainc(a, b, jnp.where(is_central, x**2, dof) / (dof + x**2))
    tail = jnp.where(is_central, 1 - part, part) / 2
    return jnp.where(x < 0, tail, 1 - tail)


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

    return jnp.where(
        dof < _EXPANSION_SUFFICES, jax.lax.scan(step, expansion, length=5)[0], expansion
    )
