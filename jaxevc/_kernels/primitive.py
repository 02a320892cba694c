"""The JAX primitive behind every sum over sample x grid.

As a primitive, a sum picks its schedule when it is lowered, which is when the platform, the number
of devices and the size of every enclosing vmap are known. And it has both forward and reverse
derivatives, where `custom_vjp` would give only one.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from .._base.arrays import standard_promotion
from .._base.loops import varying_alike
from .._base.programs import register_work
from .._base.versions import Primitive, ShapedArray, ad, batching, device_count, mlir
from . import schedules
from .operation import Arrays, Operation

_row_point_sum = Primitive("jaxevc_row_point_sum")


def row_point_sum(operation: Operation, rows: Arrays, points: Arrays, width: int) -> jax.Array:
    """Operands (batch, k, n) and (batch, k, m) give a result (batch, width, m)."""
    return _row_point_sum.bind(
        *varying_alike(rows + points),
        operation=operation,
        split=len(rows),
        width=width,
        forced=schedules.forced_schedule.value,
    )


@functools.cache
def _compiled(**params: Any) -> Callable[..., jax.Array]:
    return jax.jit(functools.partial(_row_point_sum.bind, **params))


@_row_point_sum.def_impl
def _evaluate_eagerly(*operands: jax.Array, **params: Any) -> jax.Array:
    with jax.disable_jit(False):
        return _compiled(**params)(*operands)


@_row_point_sum.def_abstract_eval
def _result_type(*operands: ShapedArray, width: int, **_: object) -> ShapedArray:
    batch, _k, m = operands[-1].shape
    return operands[-1].update(shape=(batch, width, m), weak_type=False)


def _lower(on_cpu: bool, context: Any, *operands: object, **params: Any) -> Any:
    devices = device_count(context)

    @standard_promotion()
    def run(*operands: jax.Array) -> jax.Array:
        rows, points = operands[: params["split"]], operands[params["split"] :]
        if not all(x.size for x in operands):
            return jnp.zeros(context.avals_out[0].shape, rows[0].dtype)
        return schedules.evaluate(
            params["operation"], rows, points, on_cpu, devices, params["forced"]
        )

    return mlir.lower_fun(run, multiple_results=False)(context, *operands)


@standard_promotion()
def _jvp(operands: tuple, tangents: tuple, **params: Any) -> tuple[jax.Array, jax.Array]:
    rows, points = tuple(operands[: params["split"]]), tuple(operands[params["split"] :])
    parts = [
        params["operation"].tangent(row_point_sum, rows, points, params["width"], index, dx)
        for index, dx in enumerate(tangents)
        if not isinstance(dx, ad.Zero)
    ]
    return _row_point_sum.bind(*operands, **params), functools.reduce(jnp.add, parts)


def _transpose(
    dy: jax.Array, *operands: Any, operation: Operation, split: int, **_: object
) -> list[jax.Array | None]:
    (index,) = (i for i, x in enumerate(operands) if ad.is_undefined_primal(x))
    width, dy = operands[index].aval.shape[1], ad.instantiate_zeros(dy)
    dx = operation.cotangent(row_point_sum, operands[:split], operands[split:], width, index, dy)
    return [dx if i == index else None for i in range(len(operands))]


def _batch(operands: tuple, axes: tuple, **params: Any) -> tuple[jax.Array, int]:
    split, width = params["split"], params["width"]
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    stacked = [
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(operands, axes, strict=True)
    ]
    _, batch, _, m = stacked[-1].shape
    if all(axis is None for axis in axes[:split]):
        # One sample for all: this is just a larger grid.
        points = (jnp.moveaxis(x, 0, 2).reshape(*x.shape[1:3], size * m) for x in stacked[split:])
        result = _row_point_sum.bind(*operands[:split], *points, **params)
        return result.reshape(batch, width, size, m), 2
    result = _row_point_sum.bind(
        *(x.reshape(size * batch, *x.shape[2:]) for x in stacked), **params
    )
    return result.reshape(size, batch, width, m), 0


mlir.register_lowering(_row_point_sum, functools.partial(_lower, False))
mlir.register_lowering(_row_point_sum, functools.partial(_lower, True), platform="cpu")
ad.primitive_jvps[_row_point_sum] = _jvp
ad.primitive_transposes[_row_point_sum] = _transpose
batching.primitive_batchers[_row_point_sum] = _batch
register_work(_row_point_sum, lambda *shapes: shapes[0][-1] * max(map(math.prod, shapes[-2:])))
