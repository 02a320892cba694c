"""Sets of points on the unit simplex."""

import math

import jax
import jax.numpy as jnp
import numpy as np

from .arrays import ArrayLike, as_floats, standard_promotion
from .notices import BEYOND_COUNTING, large_count
from .placement import as_array
from .validation import as_count, as_points

MAX_COORDINATES = 2**27  # 1 GiB in float64


def simplex_grid(dim: int, resolution: int) -> jax.Array:
    """Every point of the simplex whose coordinates are multiples of 1 / resolution.

    The shape is (C(resolution + dim - 1, dim - 1), dim), in lexicographic order. A grid of more
    than 2^27 coordinates is refused.

    Args:
        dim: the number of variables, p.
        resolution: the number of steps along an edge.

    Returns:
        Shape (points, dim).

    >>> evc.simplex_grid(2, 2).tolist()
    [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]]
    """
    return as_array(lattice(dim, resolution))


@standard_promotion()
def simplex_line(start: ArrayLike, end: ArrayLike, num: int = 101) -> jax.Array:
    """`num` equally spaced points from `start` to `end`, both included.

    Args:
        start: a point (p,) of the simplex.
        end: another.
        num: the number of points.

    Returns:
        Shape (num, p).

    >>> evc.simplex_line([0, 0, 1], [0.5, 0.5, 0], 3).tolist()
    [[0.0, 0.0, 1.0], [0.25, 0.25, 0.5], [0.5, 0.5, 0.0]]
    """
    start, end = as_floats(start), as_floats(end)
    if start.ndim != 1 or end.ndim != 1:
        raise ValueError("start and end must each be one point, of shape (p,).")
    dim, num = as_count("the dimension", len(start), 2), as_count("num", num, 2)
    _check_size(num, dim)
    start, end = as_points(start, dim, "start"), as_points(end, dim, "end")
    share = (np.arange(num) / (num - 1)).astype(start.dtype)[:, None]
    return as_array(share[::-1] * start + share * end)


@standard_promotion()
def simplex_random(key: jax.Array, dim: int, num: int) -> jax.Array:
    """`num` points drawn uniformly from the simplex, for dimensions too high for a grid.

    Args:
        key: a JAX random key.
        dim: the number of variables, p.
        num: the number of points.

    Returns:
        Shape (num, dim).

    >>> evc.simplex_random(jax.random.key(0), 50, 1000).shape
    (1000, 50)
    """
    dim, num = as_count("dim", dim, 2), as_count("num", num, 1)
    _check_size(num, dim)
    spacings = jax.random.exponential(key, (num, dim)) + jnp.finfo(float).eps ** 2
    return spacings / spacings.sum(-1, keepdims=True)


def lattice(dim: int, resolution: int) -> np.ndarray:
    """`simplex_grid` on the host, in float64."""
    dim, resolution = as_count("dim", dim, 2), as_count("resolution", resolution, 1)
    _check_size(lattice_size(dim, resolution), dim)
    remaining, choices = np.array([resolution]), []
    for _ in range(dim - 1):
        # Each partial point branches into one child per value of its next coordinate.
        parent = np.repeat(np.arange(len(remaining)), remaining + 1)
        value = np.arange(len(parent)) - (np.cumsum(remaining + 1) - remaining - 1)[parent]
        choices.append((parent, value))
        remaining = remaining[parent] - value
    points, row = np.empty((len(remaining), dim)), np.arange(len(remaining))
    points[:, -1] = remaining
    for column, (parent, value) in reversed(list(enumerate(choices))):
        points[:, column], row = value[row], parent[row]
    points /= resolution
    return points


def lattice_size(dim: int, resolution: int) -> int:
    if min(dim - 1, resolution) > 600:  # the exact number would take long to work out
        return BEYOND_COUNTING
    return math.comb(resolution + dim - 1, dim - 1)


def finest_resolution(dim: int, most_points: int) -> int:
    """The highest resolution whose lattice has at most `most_points` points, and at least 1."""
    resolution = 1
    while lattice_size(dim, resolution + 1) <= most_points:
        resolution += 1
    return resolution


def face_centres(dim: int, faces: np.ndarray) -> np.ndarray:
    """The centre of each face, given as a row of column indices."""
    points = np.zeros((len(faces), dim))
    np.put_along_axis(points, faces, 1 / faces.shape[1], axis=1)
    return points


def all_pairs(dim: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(dim, 1))


def _check_size(points: int, dim: int) -> None:
    if points * dim > MAX_COORDINATES:
        raise ValueError(
            f"A grid of {large_count(points)} points in dimension {dim} is too large to hold; the "
            f"limit is {MAX_COORDINATES // dim:,} points. Use a lower resolution, a line "
            "(simplex_line), random points (simplex_random) or pairwise extremal coefficients."
        )
