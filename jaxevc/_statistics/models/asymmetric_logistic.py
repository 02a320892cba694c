"""Tawn's asymmetric logistic model, and the paper's trivariate family within it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from ..._base import loops
from ..._base.arrays import AnyArray, ArrayLike, inner, safe_product, safe_reciprocal
from ..._base.minmax import maximum, minimum
from ..._base.placement import as_array
from ..._base.power import is_zero
from ..._base.table import default_names
from ..._base.validation import as_count
from ..._kernels import map_points
from .domains import Shares
from .logistic import R_DOMAIN, r_norm, sample_logistic
from .model import Model, as_scalar, draw_exponential, log_weighted_sum

Subsets = tuple[tuple[int, ...], ...]


class _LogisticMixture(Model):
    """A(w) = sum_B r_norm(weights_B w) + what is left of each w_j, with weights (sets, p)."""

    _has_several_maxima = True
    _weights: jax.Array
    _r: jax.Array

    def _dense(self) -> tuple[jax.Array, jax.Array]:
        """The weights, with zeros outside each set, and each set's r."""
        return self._weights, self._r

    def _marginal(self, columns: AnyArray) -> "_LogisticMixture":
        weights, r = self._dense()
        fields = {"_weights": weights[:, columns], "_r": r, "_names": default_names(len(columns))}
        return object.__new__(_LogisticMixture)._replaced(**fields)

    def _face_cost(self, size: int) -> int:
        return 4 * size * len(self._dense()[1])

    def _pickands(self, w: jax.Array) -> jax.Array:
        weights, r = self._dense()
        norms = jax.vmap(lambda weights, r: r_norm(weights * w, r))(weights, r)
        return norms.sum(0) + inner(1 - weights.sum(0), w)

    def _derivatives(self, log_y: jax.Array) -> tuple[jax.Array, jax.Array]:
        """log l_j (2, n), and log(s_B1 s_B2 / norm_B) (sets, n).

        With s_Bj = (weights_Bj y_j / norm_B)^(r_B - 1), l_j is the rest + sum_B weights_Bj s_Bj,
        and -l_12 = sum_B (r_B - 1) weights_B1 weights_B2 s_B1 s_B2 / norm_B.
        """
        weights, r = (x[..., None] for x in self._dense())
        is_absent = is_zero(weights)
        logs = jnp.where(is_absent, -1e4, jnp.log(jnp.where(is_absent, 1, weights)) + log_y)
        log_ratios = -jax.nn.softplus(r[:, None] * (logs[:, ::-1] - logs)) / r[:, None]
        log_s = (r[:, None] - 1) * jnp.where(is_absent.all(1, keepdims=True), 0, log_ratios)
        both = logs - log_ratios  # the larger coordinate's keeps its digits
        log_norms = jnp.where(logs[:, 0] > logs[:, 1], both[:, 0], both[:, 1])
        parts = jnp.concatenate([weights, 1 - weights.sum(0, keepdims=True)])
        parts += jax.lax.stop_gradient(maximum(-parts, 0))  # the rest may round to below zero
        slopes = log_weighted_sum(parts, jnp.pad(log_s, ((0, 1), (0, 0), (0, 0))))
        return slopes, log_s.sum(1) - log_norms

    def _log_slopes(self, log_y: jax.Array) -> jax.Array:
        return self._derivatives(log_y)[0]

    def _log_density(self, log_y: jax.Array) -> jax.Array:
        (weights, r), (slopes, products) = self._dense(), self._derivatives(log_y)
        factors = jnp.append((r - 1) * weights[:, 0] * weights[:, 1], 1)[:, None]
        y, mixed = jnp.exp(log_y), jnp.vstack([products, slopes.sum(0)])
        return y.sum(0) - _LogisticMixture._pickands(self, y.T) + log_weighted_sum(factors, mixed)


class AsymmetricLogistic(_LogisticMixture):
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

    def _dense(self) -> tuple[jax.Array, jax.Array]:
        sets = np.repeat(np.arange(len(self.subsets)), list(map(len, self.subsets)))
        weights = jnp.zeros((len(self.subsets), self.dim), self._dtype)
        weights = weights.at[sets, np.concatenate(self.subsets)].set(jnp.concatenate(self.weights))
        return weights, jnp.broadcast_to(self.r, len(self.subsets))

    def _pickands(self, w: jax.Array) -> jax.Array:
        rest = _rest(self.subsets, self.weights, self.dim)
        groups = _by_size(self.subsets, self.weights, self.r)

        def at_point(w: jax.Array) -> jax.Array:
            norms = (jax.vmap(r_norm)(weights * w[members], r) for members, weights, r in groups)
            return inner(rest, w) + sum(norm.sum() for norm in norms)

        return map_points(at_point, w, cost=sum(map(len, self.subsets)))

    def _sample_y(self, key: jax.Array, n: int) -> jax.Array:
        return _sample_mixture(key, n, self.dim, self.subsets, self.weights, self.r)


class CyclicLogistic(_LogisticMixture):
    """The trivariate family of Gudendorf and Segers' simulation study.

    A(w) = sum_j ((theta w_j)^r + (phi w_{j+1})^r)^(1 / r) + psi (sum_j w_j^r)^(1 / r)
    + 1 - theta - phi - psi, with j + 1 taken cyclically.

    Args:
        r: the strength of the dependence.
        theta: the weight of the first of each pair of neighbours.
        phi: the weight of the second.
        psi: the weight of all three together. The weights sum to at most 1.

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

    def _dense(self) -> tuple[jax.Array, jax.Array]:
        first = jnp.eye(3, dtype=self._dtype)
        pairs = self.theta * first + self.phi * jnp.roll(first, 1, 1)
        return jnp.vstack([pairs, jnp.full(3, self.psi)]), jnp.full(4, self.r)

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
    y = divided(draw_exponential(keys[0], (dim, n), dtype), _rest(subsets, weights, dim)[:, None])
    for group in _by_size(subsets, weights, r):
        y = loops.scan(add_subset, y, (keys[used : used + len(group[0])], *group))[0]
        used += len(group[0])
    return y.T
