"""Influence values by the infinitesimal jackknife, for every estimator and every margin."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from ..estimators.design import factor_design
from ..estimators.formulas import METHODS, equal_mass
from ..margins.gev import GEV
from ..margins.standardise import reweighted

# From one point (p,) to the n values whose sum of squares is the variance of log A there.
Influence = Callable[[jax.Array], jax.Array]


def influence_function(y: jax.Array, method: str, margins: str, laws: GEV | None) -> Influence:
    """The derivative of log A in each row's probability, directly and through the margins."""
    n, mass = len(y), equal_mass(y)
    are_estimated = margins in ("rank", "gev")
    _, through_margins = jax.vjp(lambda mass: reweighted(y, margins, laws, mass), mass)
    inflation: jax.Array | float = (n / (n - 1)) ** 0.5
    if method == "ols" and not are_estimated:
        # HC3: a row with leverage has pulled the fit toward itself and shrunk its own residual.
        inflation = 1 / jnp.maximum(1 - factor_design(y, mass).leverage, 1 / n)

    def at_point(w: jax.Array) -> jax.Array:
        def log_a(y: jax.Array, mass: jax.Array) -> jax.Array:
            return jnp.log(jnp.abs(METHODS[method](y, w, mass)))

        in_y, in_mass = jax.grad(log_a, (0, 1))(y, mass)
        total = in_mass + through_margins(in_y)[0] if are_estimated else in_mass
        return (total - total.mean()) * inflation / n

    return at_point
