"""Train a small generator until its samples have the extremal dependence of real stock losses.

Soft ranks carry the gradient, so the generator's margins do not matter. It needs Optax.
"""

from pathlib import Path

import jax
import jax.numpy as jnp
import optax

import jaxevc as evc

FACTORS, ROWS, STEPS = 8, 300, 300

losses = evc.read_table(Path(__file__).parent / "eustock_losses.csv")
w = evc.simplex_grid(4, 4)
target = evc.fit(losses, "cfg").pickands(w)


def generate(loadings, key):
    """Each market is a soft maximum of shocks, some of which the markets share."""
    shocks = jax.random.gumbel(key, (ROWS, FACTORS, 1))
    return jax.nn.logsumexp(4 * (shocks + loadings[None]), axis=1)


def distance(loadings, key):
    fit = evc.fit(generate(loadings, key), "cfg", "soft_rank", clip=False)
    return jnp.mean((fit.pickands(w) - target) ** 2)


optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))


@jax.jit
def step(loadings, state, key):
    updates, state = optimiser.update(jax.grad(distance)(loadings, key), state)
    return optax.apply_updates(loadings, updates), state


start_key, test_key, *keys = jax.random.split(jax.random.key(0), STEPS + 2)
loadings = 0.3 * jax.random.normal(start_key, (FACTORS, 4))
state, before = optimiser.init(loadings), evc.fit(generate(loadings, test_key), "cfg")
for key in keys:
    loadings, state = step(loadings, state, key)
after = evc.fit(generate(loadings, test_key), "cfg")
for label, fit in (("record", evc.fit(losses, "cfg")), ("untrained", before), ("trained", after)):
    print(f"{label:10} extremal coefficient {fit.extremal_coefficient():.2f}")
