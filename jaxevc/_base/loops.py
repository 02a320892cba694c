"""JAX's loops, made to pass shard_map's type checks.

There, a loop's state must vary over the same mesh axes before and after a step. A constant start
varies over none, so it is cast to the type that the step gives it.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .arrays import T
from .versions import varying_axes


def scan(step: Callable, start: T, items: object = None, **options: Any) -> tuple[T, Any]:
    def one_step(state: T) -> T:
        return step(state, jax.tree.map(lambda x: jnp.asarray(x)[0], items))[0]

    return jax.lax.scan(step, _typed_as_after(one_step, start), items, **options)


def while_loop(continues: Callable, step: Callable[[T], T], start: T) -> T:
    def one_step(state: T) -> T:
        # Devices that stop at different steps end in different states.
        axes = varying_axes(jax.typeof(continues(state)))
        return jax.tree.map(lambda x: varying_over(x, axes), step(state))

    return jax.lax.while_loop(continues, step, _typed_as_after(one_step, start))


def bisect(
    is_above: Callable[[jax.Array], jax.Array], low: jax.Array, high: jax.Array, steps: int
) -> tuple[jax.Array, jax.Array]:
    """The last bracket of a root, elementwise. is_above(x) says whether it lies above x."""

    def halve(ends: tuple, _: None) -> tuple[tuple, None]:
        goes_up = is_above(middle := (ends[0] + ends[1]) / 2)
        return (jnp.where(goes_up, middle, ends[0]), jnp.where(goes_up, ends[1], middle)), None

    return scan(halve, (low, high), length=steps)[0]


def varying_over(x: jax.Array, axes: frozenset[str]) -> jax.Array:
    lacking = axes - varying_axes(jax.typeof(x))
    return jax.lax.pcast(x, tuple(lacking), to="varying") if lacking else x


def varying_alike(arrays: T) -> T:
    """Each leaf varies over every axis that any does."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return arrays
    axes = frozenset().union(*(varying_axes(jax.typeof(x)) for x in jax.tree.leaves(arrays)))
    return jax.tree.map(lambda x: varying_over(x, axes), arrays)


def _typed_as_after(step: Callable[[T], T], state: T) -> T:
    while jax.sharding.get_abstract_mesh().manual_axes:
        leaves, structure = jax.tree.flatten(state)
        after = map(varying_axes, jax.make_jaxpr(step)(state).out_avals)
        cast = list(map(varying_over, leaves, after))
        if all(new is old for new, old in zip(cast, leaves, strict=True)):
            break
        state = jax.tree.unflatten(structure, cast)
    return state
