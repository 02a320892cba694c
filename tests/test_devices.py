import re

import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxevc as evc
from jaxevc._kernels.planner import forced_schedule

X, W = 1 / literal.dependent_sample(0, 1004, 3), literal.awkward_points(0, 3, interior=598)
EXPECTED = literal.estimate("ols", 1 / X, W)


def mesh_of(axis_type):
    return jax.make_mesh((4,), ("devices",), axis_types=(axis_type,))


def split(array, axis_type=AxisType.Auto):
    return jax.device_put(array, NamedSharding(mesh_of(axis_type), PartitionSpec("devices")))


def estimate(x, w):
    return evc.fit(x, margins="frechet", clip=False).pickands(w)


def run(function, *arguments):
    """The result, and the kinds of communication that it took."""
    program = jax.jit(function).lower(*arguments).compile()
    kinds = re.findall(r" (all-gather|all-to-all|all-reduce|collective-permute)", program.as_text())
    return program(*arguments), set(kinds)


CASES = [
    (AxisType.Auto, None),
    (AxisType.Explicit, None),
    (AxisType.Auto, "sweep"),
    (AxisType.Auto, "accelerator"),
]


@pytest.mark.parametrize(("axis_type", "schedule"), CASES)
def test_a_sharded_grid_stays_sharded_and_sharded_rows_are_reduced(axis_type, schedule):
    with forced_schedule(schedule):
        result, communication = run(estimate, X, split(W, axis_type))
        close(result, EXPECTED)
        assert not communication and result.sharding.shard_shape(result.shape) == (len(W) // 4,)
        result, communication = run(estimate, split(X, axis_type), W)
        close(result, EXPECTED)
        assert communication == {"all-reduce"}


def test_sharded_arrays_outside_jit():
    result = estimate(X, split(W, AxisType.Explicit))
    close(result, EXPECTED)
    assert result.sharding.spec == PartitionSpec("devices")


def test_standard_errors_keep_the_grid_sharded():
    def stderr(w):
        return evc.fit(X, "cfg", "frechet").stderr(w)

    result, communication = run(stderr, split(W))
    close(result, stderr(W))
    assert not communication


def test_inside_shard_map():
    specs = {"in_specs": PartitionSpec("devices"), "out_specs": PartitionSpec("devices")}
    mapped = jax.shard_map(lambda w: estimate(X, w), mesh=mesh_of(AxisType.Auto), **specs)
    close(jax.jit(mapped)(split(W)), EXPECTED)


def test_monte_carlo_on_a_mesh_gives_the_same_numbers():
    arguments = KEY, evc.models.Logistic(r=2.0, dim=3), W[:8], 30, 101, "cfg"
    spread = evc.monte_carlo(*arguments, mesh=jax.make_mesh((2, 2), ("a", "b")), chunk_size=40)
    assert len(spread.mse["cfg"].sharding.device_set) == 4
    for actual, expected in zip(
        *map(jax.tree.leaves, (spread, evc.monte_carlo(*arguments))), strict=True
    ):
        close(actual, np.asarray(expected))
