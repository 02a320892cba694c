"""Recover a model's parameters by gradient descent on its distance from the OLS estimate."""

import jax
import jax.numpy as jnp

import jaxevc as evc

truth = evc.models.CyclicLogistic(r=4.0, theta=0.6, phi=0.3, psi=0.0)
x = truth.sample(jax.random.key(0), 10_000)
w = evc.simplex_grid(3, 20)
estimate = evc.fit(x, method="ols", margins="uniform").pickands(w)


def model_of(free):
    """Any three numbers give a valid model: r > 1 and theta + phi < 1."""
    theta, phi, _ = jax.nn.softmax(jnp.append(free[1:], 0))
    return evc.models.CyclicLogistic(r=1 + jnp.exp(free[0]), theta=theta, phi=phi, psi=0.0)


def distance(free):
    return jnp.mean((model_of(free).pickands(w) - estimate) ** 2)


@jax.jit
def step(free):
    return free - 100 * jax.grad(distance)(free)


free = jnp.zeros(3)
for _ in range(3000):
    free = step(free)
model = model_of(free)
print(f"truth      {truth}\nrecovered  {model}")
