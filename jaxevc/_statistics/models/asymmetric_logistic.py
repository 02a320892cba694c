"""Tawn's asymmetric logistic model, and the paper's trivariate family within it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import ArrayLike, as_array, inner, safe_product, safe_reciprocal
from ..._base.validation import as_count
from ..._base.winners import minimum
from ..._kernels import map_points
from .domains import Shares
from .logistic import R_DOMAIN, r_norm, sample_logistic
from .model import Model, as_scalar, exponential

Subsets = tuple[tuple[int, ...], ...]


class AsymmetricLogistic(Model):
    """Logistic dependence within chosen sets of variables.

    A(w) = sum_B (sum_{j in B} (weights_Bj w_j)^r_B)^(1 / r_B) + sum_j rest_j w_j.

    `subsets` lists only the sets B that are used, by position from 0. `weights` has, for each
    set, one weight per member. `r` >= 1 is one number or one per set. A variable's weights sum to
    at most 1, and its rest is independent of everything. `dim` defaults to the highest position
    plus one.

    Args:
        subsets: the sets of variables that have storms in common.
        weights: for each set, one weight from 0 to 1 for each member.
        r: the strength of the dependence.
        dim: the number of variables, p.

    Raises:
        ValueError: if the parameters break their constraints.

    >>> model = evc.models.AsymmetricLogistic([(0, 1), (1, 2)], [(1.0, 0.5), (0.5, 1.0)], r=2.0)
    >>> print(f"{model.extremal_coefficient([0, 2]):.4f}")
    2.0000
    """

    _static = ("subsets", "_names")
    _domains = (
        R_DOMAIN,
        Shares(
            ("weights",),
            "that each variable's weights sum to at most 1",
            lambda model: np.concatenate(model.subsets),
        ),
    )
    subsets: Subsets
    weights: tuple[jax.Array, ...]
    r: jax.Array

    def __init__(
        self,
        subsets: Sequence[Sequence[int]],
        weights: Sequence[ArrayLike],
        r: ArrayLike,
        dim: int | None = None,
    ) -> None:
        sets = tuple(tuple(as_count("a subset's member", j, 0) for j in b) for b in subsets)
        if not sets or any(not b or len(set(b)) < len(b) for b in sets):
            raise ValueError("AsymmetricLogistic requires non-empty subsets without repeats.")
        needed = max(2, max(map(max, sets)) + 1)
        weights, r = tuple(map(as_array, weights)), as_array(r)
        if [jnp.shape(as_array(x)) for x in weights] != [(len(b),) for b in sets]:
            raise ValueError("AsymmetricLogistic requires one weight per member of each subset.")
        if r.shape not in ((), (len(sets),)):
            raise ValueError("AsymmetricLogistic requires one r, or one per subset.")
        dim = needed if dim is None else as_count("dim", dim, needed)
        self._initialise(dim, subsets=sets, weights=weights, r=r)

    def _is_stacked(self) -> bool:
        return self.weights[0].ndim > 1

    def _pickands(self, w: jax.Array) -> jax.Array:
        rest = _rest(self.subsets, self.weights, self.dim)
        groups = _by_size(self.subsets, self.weights, self.r)

        def at_point(w: jax.Array) -> jax.Array:
            norms = (jax.vmap(r_norm)(weights * w[members], r) for members, weights, r in groups)
            return inner(rest, w) + sum(norm.sum() for norm in norms)

        return map_points(at_point, w, cost=sum(map(len, self.subsets)))

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        return _sample_mixture(key, n, self.dim, self.subsets, self.weights, self.r)


class CyclicLogistic(Model):
    """The trivariate family of Gudendorf and Segers' simulation study.

    A(w) = sum_j ((theta w_j)^r + (phi w_{j+1})^r)^(1 / r) + psi (sum_j w_j^r)^(1 / r)
    + 1 - theta - phi - psi, with j + 1 taken cyclically.

    Args:
        r: the strength of the dependence.
        theta: the weight of the first of each pair of neighbours.
        phi: the weight of the second.
        psi: the weight of all three together. The weights sum to at most 1.

    Raises:
        ValueError: if the parameters break their constraints.

    >>> model = evc.models.CyclicLogistic(r=6.0, theta=0.6, phi=0.3, psi=0.0)
    >>> print(f"{model.extremal_coefficient():.4f}")
    2.1047
    """

    _domains = (R_DOMAIN, Shares(("theta", "phi", "psi"), "theta + phi + psi <= 1"))
    r: jax.Array
    theta: jax.Array
    phi: jax.Array
    psi: jax.Array

    def __init__(self, r: ArrayLike, theta: ArrayLike, phi: ArrayLike, psi: ArrayLike) -> None:
        parameters = {"r": r, "theta": theta, "phi": phi, "psi": psi}
        self._initialise(
            3, None, **{name: as_scalar(name, value) for name, value in parameters.items()}
        )

    def _pickands(self, w: jax.Array) -> jax.Array:
        pairs = jnp.stack([self.theta * w, self.phi * jnp.roll(w, -1, -1)], -1)
        rest = 1 - self.theta - self.phi - self.psi
        return r_norm(pairs, self.r).sum(-1) + self.psi * r_norm(w, self.r) + rest

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        subsets = ((0, 1), (1, 2), (2, 0), (0, 1, 2))
        weights = (jnp.stack([self.theta, self.phi]),) * 3 + (jnp.stack([self.psi] * 3),)
        return _sample_mixture(key, n, 3, subsets, weights, self.r)


def _rest(subsets: Subsets, weights: tuple[jax.Array, ...], dim: int) -> jax.Array:
    is_member = np.concatenate(subsets)[:, None] == np.arange(dim)
    return 1 - jnp.where(is_member, jnp.concatenate(weights)[:, None], 0).sum(0)


def _by_size(
    subsets: Subsets, weights: tuple[jax.Array, ...], r: jax.Array
) -> list[tuple[np.ndarray, jax.Array, jax.Array]]:
    """Members, weights and r, stacked over the subsets of each size."""
    r, groups = jnp.broadcast_to(r, len(subsets)), []
    for size in sorted(set(map(len, subsets))):
        chosen = [k for k, subset in enumerate(subsets) if len(subset) == size]
        members = np.array([subsets[k] for k in chosen])
        groups.append((members, jnp.stack([weights[k] for k in chosen]), r[np.array(chosen)]))
    return groups


def _sample_mixture(
    key: jax.Array, n: int, dim: int, subsets: Subsets, weights: tuple[jax.Array, ...], r: jax.Array
) -> jax.Array:
    """The minimum, over subsets, of independent logistic draws divided by their weights."""
    dtype = jnp.result_type(r, *weights)

    def divided(y: jax.Array, weights: jax.Array) -> jax.Array:
        return safe_product(y, safe_reciprocal(weights))

    def add_subset(y: jax.Array, subset: tuple) -> tuple[jax.Array, None]:
        key, members, weights, r = subset
        draws = divided(sample_logistic(key, r.astype(dtype), n, len(members)).T, weights[:, None])
        return y.at[members].set(minimum(y[members], draws)), None

    keys, used = jax.random.split(key, 1 + len(subsets)), 1
    y = divided(exponential(keys[0], (dim, n), dtype), _rest(subsets, weights, dim)[:, None])
    for group in _by_size(subsets, weights, r):
        y = loops.scan(add_subset, y, (keys[used : used + len(group[0])], *group))[0]
        used += len(group[0])
    return y.T
