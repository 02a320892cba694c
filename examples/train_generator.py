"""Train an ordinary network until its extremes occur together as a storm field's do.

Its output is not max-stable, so the loss looks at the tail itself. It needs Optax.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxevc as evc

WIDTHS, ROWS, STEPS = (16, 64, 64, 8), 2000, 400

sites = np.random.default_rng(0).random((8, 2))
pairs = np.column_stack(np.triu_indices(len(sites), 1))
truth = evc.models.BrownResnick(sites, 0.5, 1.0).pairwise_extremal_coefficients(pairs)


def generate(layers, key, rows):
    x = jax.random.normal(key, (rows, WIDTHS[0]))
    for weights, bias in layers[:-1]:
        x = jax.nn.gelu(x @ weights + bias[None])
    return x @ layers[-1][0]


def coefficients(x, threshold, margins="rank"):
    fit = evc.fit_tail(x, threshold, margins=margins, clip=False)
    return fit.pairwise_extremal_coefficients(pairs)


def loss(layers, key):
    return jnp.mean((coefficients(generate(layers, key, ROWS), 0.95, "soft_rank") - truth) ** 2)


optimiser = optax.adam(optax.cosine_decay_schedule(0.01, STEPS))


@jax.jit
def step(layers, state, key):
    updates, state = optimiser.update(jax.grad(loss)(layers, key), state)
    return optax.apply_updates(layers, updates), state


test_key, *keys = jax.random.split(jax.random.key(0), STEPS + len(WIDTHS))
layers = [
    (jax.random.normal(keys.pop(), shape) / shape[0] ** 0.5, jnp.zeros(shape[1]))
    for shape in itertools.pairwise(WIDTHS)
]
state = optimiser.init(layers)
for key in keys:
    layers, state = step(layers, state, key)

fresh = generate(layers, test_key, 200_000)
errors = {u: float(jnp.abs(coefficients(fresh, u) - truth).mean()) for u in (0.95, 0.99, 0.995)}
for threshold, error in errors.items():
    print(f"Above the {threshold} quantile, the coefficients are off by {error:.3f} on average")
