"""The extremal coefficient of four stock markets through time, in one vmapped call."""

from pathlib import Path

import jax
import jax.numpy as jnp

import jaxevc as evc

losses = evc.read_table(Path(__file__).parent / "eustock_losses.csv")
years = jnp.linspace(1991.5, 1998.6, len(losses))


def around(year):
    fit = evc.fit(losses, "cfg", weights=jnp.exp(-0.5 * (years - year) ** 2))
    return fit.extremal_coefficient(), *fit.extremal_coefficient_interval()


centres = jnp.arange(1992.0, 1999.0)
theta, lower, upper = jax.jit(jax.vmap(around))(centres)
for row in zip(centres, theta, lower, upper, strict=True):
    print("{:.0f}  {:.2f}  [{:.2f}, {:.2f}]".format(*row))
