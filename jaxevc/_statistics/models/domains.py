"""Where a model's parameters may lie. The checks and the optimiser's coordinates both follow."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import ClassVar, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from ..._base.arrays import AnyArray, common_dtype, matmul
from ..._base.minmax import clip, maximum
from ..._base.notices import listing
from ..._base.pytree import PyTree
from ..._base.validation import rounding_tolerance
from ..dependence import DependenceFunction
from ..student import most_exact_dof

Fields = dict[str, object]  # parameters by name
Constraints = Iterator[tuple[AnyArray, str]]
# Free coordinates for the parameters as they are, and the way back from any free coordinates.
Chart = tuple[jax.Array, Callable[[jax.Array], Fields]]

STRENGTHS = 3  # typical values: for weak, medium and strong dependence
FARTHEST = 25  # in free coordinates, where a parameter is at its boundary to rounding
_INSIDE = 1e-4  # how far a start on the boundary is moved in


class Domain:
    """Toward the boundary, free coordinates run to infinity like a logarithm."""

    # A flat likelihood beyond this free coordinate, within a seventh of the boundary, is due to it.
    outlying: ClassVar[float] = 2

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)  # type: ignore[attr-defined]

    def constraints(self, model: PyTree, xp: ModuleType) -> Constraints:
        """Pairs of an elementwise condition and the requirement that it stands for."""
        raise NotImplementedError

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        """For those of `names` that are `free`. Unless it is `exact`, it suits a search for the
        greatest likelihood, which starts inside the domain and may end on its boundary."""
        raise NotImplementedError

    def typical(self, model: PyTree, strength: int) -> Fields:
        raise NotImplementedError

    def way_to_boundary(self, z: jax.Array) -> jax.Array | None:
        """The step to it, where the free coordinates do reach it."""
        return None

    def resting_on(self, model: PyTree, free: tuple[str, ...], flags: jax.Array) -> Fields:
        """Which values lose their standard error with the flagged coordinates: each its own."""
        values, restore = ravel_pytree({name: getattr(model, name) for name in free})
        return restore(flags.astype(values.dtype))


class Matrix(Domain):
    """Its boundary is that of the whole matrix, where that is singular."""

    outlying = 0  # pairs identify all of it, so nothing else makes the likelihood flat

    def resting_on(self, model: PyTree, free: tuple[str, ...], flags: jax.Array) -> Fields:
        return {name: flags.any() * _off_diagonal(getattr(model, name)) for name in free}


@dataclass(frozen=True)
class Interval(Domain):
    """Above `low`, or from it; up to `high` if that is finite."""

    name: str
    low: float
    typical_values: tuple[float, float, float]
    includes_low: bool = False
    high: float = np.inf
    unit: Callable[..., jax.Array | int] = lambda _: 1  # of the typical values

    def constraints(self, model: PyTree, xp: ModuleType) -> Constraints:
        x = getattr(model, self.name)
        is_above = x >= self.low if self.includes_low else x > self.low
        words = f"{self.name} {'>=' if self.includes_low else '>'} {self.low:g}"
        words = f"{words} and <= {self.high:g}" if self.high < np.inf else f"a finite {words}"
        yield is_above & (x <= self.high) & xp.isfinite(x), words

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        unit, x = self.unit(model), getattr(model, self.name)
        inside = 0 if exact else _INSIDE
        if self.high == np.inf:
            start = jnp.log(maximum((x - self.low) / unit, inside))
            return start.ravel(), lambda z: {
                self.name: self.low + unit * jnp.exp(z.reshape(x.shape))
            }
        width = self.high - self.low
        start = jax.scipy.special.logit(clip((x - self.low) / width, inside, 1 - inside))
        return start.ravel(), lambda z: {
            self.name: self.low + width * jax.nn.sigmoid(z.reshape(x.shape))
        }

    def typical(self, model: PyTree, strength: int) -> Fields:
        value = self.typical_values[strength] * self.unit(model)
        return {self.name: jnp.full_like(getattr(model, self.name), value)}


class DegreesOfFreedom(Interval):
    """Their derivatives are finite differences, which rounding error drowns from eps^(-1/5) on.
    A fit takes that for infinity: 1,350, or 24 in float32."""

    outlying = 0  # only a limit of the family, Husler-Reiss or independence, is flat in them

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        most = np.inf if exact else most_exact_dof(getattr(model, self.name).dtype)
        return Interval.chart(replace(self, high=most), model, free, exact)


@dataclass(frozen=True)
class Shares(Domain):
    """Non-negative numbers. Those with the same owner sum to at most 1."""

    parts: tuple[str, ...]
    requirement: str
    owners: Callable[..., np.ndarray] | None = None  # of each number; by default, one for all

    @property
    def names(self) -> tuple[str, ...]:
        return self.parts

    def constraints(self, model: PyTree, xp: ModuleType) -> Constraints:
        flat = [xp.hstack(jax.tree.leaves(getattr(model, name))) for name in self.parts]
        for name, values in zip(self.parts, flat, strict=True):
            yield values >= 0, f"{name} >= 0"
        yield self._totals(model, xp.hstack(flat), xp) <= 1 + 1e-6, self.requirement

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        budget = maximum(1.0 - sum(getattr(model, x) for x in self.parts if x not in free), 0)
        values, restore = ravel_pytree({name: getattr(model, name) for name in free})
        inside, is_spent = 0 if exact else _INSIDE, budget == 0  # then any coordinates give zeros
        values = jnp.where(is_spent, 1 / (1 + len(values)), values / jnp.where(is_spent, 1, budget))
        values = maximum(values, inside)
        rest = maximum(1 - self._totals(model, values, jnp), inside)

        def back(z: jax.Array) -> Fields:
            return restore(budget * jnp.exp(z) / (1 + self._totals(model, jnp.exp(z), jnp)))

        return jnp.log(values / rest), back

    def typical(self, model: PyTree, strength: int) -> Fields:
        values, restore = ravel_pytree({name: getattr(model, name) for name in self.parts})
        return restore(jnp.divide(0.75, self._totals(model, jnp.ones_like(values), jnp)))

    def _totals(self, model: PyTree, values: AnyArray, xp: ModuleType) -> AnyArray:
        """For each number, the sum over its owner."""
        owners = np.zeros(len(values)) if self.owners is None else self.owners(model)
        return xp.where(owners[:, None] == owners, values, 0).sum(1)


@dataclass(frozen=True)
class Variogram(Matrix):
    """By way of the symmetric root of its increments' covariance.

    The boundary is an eigenvalue of zero. Pairwise fits often end there, and a Cholesky factor or
    a logarithm would make that a long and winding valley.
    """

    name: str

    def constraints(self, model: PyTree, xp: ModuleType) -> Constraints:
        variogram = getattr(model, self.name)
        yield xp.isfinite(variogram), "a finite variogram"
        yield xp.isclose(variogram, variogram.T), "a symmetric variogram"
        yield xp.abs(xp.diag(variogram)) <= 1e-8, "a variogram with zero diagonal"
        yield (
            _is_positive_definite(increment_covariance(variogram, 0)[1:, 1:], xp),
            "a strictly conditionally negative definite variogram: (v_1j + v_1k - v_jk) / 2, "
            "for j, k > 1, must be positive definite",
        )

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        if exact:
            return self._by_cholesky_factor(getattr(model, self.name))
        values, axes = jnp.linalg.eigh(increment_covariance(getattr(model, self.name), 0)[1:, 1:])
        root = matmul(axes * jnp.sqrt(values), axes.T)

        def back(z: jax.Array) -> Fields:
            points = jnp.vstack([jnp.zeros(len(root), z.dtype), _symmetric(z)])
            variogram = ((points[:, None] - points) ** 2).sum(-1)
            return {self.name: variogram + _nugget(variogram) * 2 * variogram.mean()}

        return root[np.tril_indices(len(root))], back

    def _by_cholesky_factor(self, variogram: jax.Array) -> Chart:
        """One to one, with the logarithm of the diagonal."""
        size, apart = len(variogram) - 1, _off_diagonal(variogram)
        nugget, (rows, columns) = 100 * float(jnp.finfo(apart.dtype).eps), np.tril_indices(size)
        variogram -= nugget * variogram[0].sum() / (1 + size * nugget) * apart
        root = jnp.linalg.cholesky(increment_covariance(variogram, 0)[1:, 1:])

        def back(z: jax.Array) -> Fields:
            entries = jnp.where(rows == columns, jnp.exp(z), jnp.sinh(z))
            points = jnp.zeros_like(apart).at[rows + 1, columns].set(entries)
            variogram = ((points[:, None] - points) ** 2).sum(-1)
            return {self.name: variogram + nugget * variogram[0].sum() * apart}

        logs = jnp.log(jnp.diag(root))[rows]
        return jnp.where(rows == columns, logs, jnp.arcsinh(root[rows, columns])), back

    def way_to_boundary(self, z: jax.Array) -> jax.Array:
        values, axes = jnp.linalg.eigh(_symmetric(z))
        least = jnp.argmin(jnp.abs(values))
        return (values[least] * jnp.outer(axes[:, least], axes[:, least]))[
            np.tril_indices(len(axes))
        ]

    def typical(self, model: PyTree, strength: int) -> Fields:
        return {self.name: (8, 2, 0.3)[strength] * _off_diagonal(getattr(model, self.name))}


@dataclass(frozen=True)
class Correlation(Matrix):
    """By way of a Cholesky factor whose rows have length 1."""

    name: str

    def constraints(self, model: PyTree, xp: ModuleType) -> Constraints:
        matrix = getattr(model, self.name)
        yield xp.abs(matrix) <= 1 + 1e-6, "correlations between -1 and 1"
        yield xp.isclose(matrix, matrix.T), "a symmetric correlation matrix"
        yield xp.abs(xp.diag(matrix) - 1) <= 1e-6, "a correlation matrix with unit diagonal"
        yield _is_positive_definite(matrix, xp), "a positive definite correlation matrix"

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        matrix = getattr(model, self.name)
        root = jnp.linalg.cholesky(matrix / (1 - exact * _nugget(matrix)))
        below, apart = np.tril_indices(len(root), -1), _off_diagonal(root)

        def back(z: jax.Array) -> Fields:
            rows = (1 - apart).at[below].set(jnp.sinh(z))
            rows /= jnp.linalg.norm(rows, axis=1, keepdims=True)
            return {self.name: 1 - apart + (apart - _nugget(root)) * matmul(rows, rows.T)}

        return jnp.arcsinh((root / jnp.diag(root)[:, None])[below]), back

    def typical(self, model: PyTree, strength: int) -> Fields:
        return {
            self.name: 1 - (0.7, 0.25, 0.05)[strength] * _off_diagonal(getattr(model, self.name))
        }


class Loadings(Domain):
    """A spectral measure, as masses_k atoms_kj, whose columns each sum to 1. Zeros stay zero."""

    @property
    def names(self) -> tuple[str, ...]:
        return "atoms", "masses"

    def constraints(self, model: PyTree, xp: ModuleType) -> Constraints:
        atoms, masses = (getattr(model, name) for name in self.names)
        tolerance = rounding_tolerance(atoms.dtype)
        yield masses >= 0, "masses >= 0"
        yield atoms >= 0, "atoms on the unit simplex, with coordinates >= 0"
        yield abs(atoms.sum(1) - 1) <= tolerance, "atoms on the unit simplex, summing to 1"
        yield (
            abs((masses[:, None] * atoms).sum(0) - 1) <= tolerance,
            "the moment constraints: sum_k masses_k atoms_kj = 1 for every j",
        )

    def chart(self, model: PyTree, free: tuple[str, ...], exact: bool) -> Chart:
        if free != self.names:
            raise ValueError("The moment constraints tie atoms to masses; fix both or neither.")
        atoms, masses = (getattr(model, name) for name in free)
        is_used = masses[:, None] * atoms > 0

        def back(z: jax.Array) -> Fields:
            loadings = jax.nn.softmax(z.reshape(atoms.shape), 0, where=is_used)
            totals = jnp.where(masses > 0, loadings.sum(1), 1)[:, None]
            return {
                "atoms": jnp.where(masses[:, None] > 0, loadings / totals, atoms),
                "masses": loadings.sum(1),
            }

        start = jnp.log(jnp.where(is_used, masses[:, None] * atoms, 1))
        return maximum(start, 1 - FARTHEST).ravel(), back


def increment_covariance(variogram: AnyArray, j: int | jax.Array) -> AnyArray:
    """The covariance of G - G_j."""
    return (variogram[j][:, None] + variogram[j] - variogram) / 2


def _symmetric(lower: jax.Array) -> jax.Array:
    """The matrix with this lower triangle."""
    high, low = np.sort(np.indices((math.isqrt(2 * len(lower)),) * 2), 0)[::-1]
    return lower[high * (high + 1) // 2 + low]


def _nugget(like: jax.Array) -> jax.Array:
    """A relative change off the diagonal that keeps a singular matrix definite beyond rounding."""
    return 50 * len(like) * float(jnp.finfo(like.dtype).eps) * _off_diagonal(like)


def _is_positive_definite(matrix: AnyArray, xp: ModuleType) -> AnyArray:
    eigenvalues = xp.linalg.eigvalsh(matrix)
    return eigenvalues[0] > 10 * xp.finfo(matrix.dtype).eps * eigenvalues[-1]


def _off_diagonal(like: jax.Array) -> jax.Array:
    return 1 - jnp.eye(len(like), dtype=like.dtype)


class Parametric(DependenceFunction):
    """What coordinates need to know of a model."""

    _domains: ClassVar[tuple[Domain, ...]] = ()

    @property
    def _dtype(self) -> np.dtype:
        return common_dtype(self)

    def _with_parameters(self, fields: Fields) -> Self:
        return self._replaced(**fields)


M = TypeVar("M", bound=Parametric)


def parameter_names(model: Parametric) -> list[str]:
    """Those that can be fitted."""
    return [name for domain in model._domains for name in domain.names]


def names_not_in(fixed: Sequence[str] | str, model: Parametric) -> tuple[str, ...]:
    names, fixed = parameter_names(model), [fixed] if isinstance(fixed, str) else list(fixed)
    others = [k for k, x in vars(model).items() if k[0] != "_" and not isinstance(x, dict)]
    if unknown := [name for name in fixed if name not in (*names, *others)]:
        raise ValueError(
            f"{type(model).__name__} has no parameter {unknown[0]!r}; it has {listing(names)}."
        )
    return tuple(name for name in names if name not in fixed)


class Coordinates(Generic[M]):
    """Each domain's free parameters in turn."""

    def __init__(self, model: M, free: tuple[str, ...], exact: bool = False) -> None:
        parts = [(each, tuple(x for x in each.names if x in free)) for each in model._domains]
        self._model, self._parts = model, [part for part in parts if part[1]]
        self._charts = [domain.chart(model, names, exact) for domain, names in self._parts]
        sizes = [len(start) for start, _ in self._charts]
        self._ends = np.cumsum(sizes, dtype=int)[:-1]
        self.start = jnp.concatenate([jnp.zeros(0, model._dtype), *(x for x, _ in self._charts)])
        self.labels = np.repeat([", ".join(names) for _, names in self._parts], sizes)
        self.outlying = np.repeat([domain.outlying for domain, _ in self._parts], sizes)

    def model_at(self, z: jax.Array) -> M:
        pieces = zip(self._charts, self._split(clip(z, -FARTHEST, FARTHEST)), strict=False)
        return self._model._with_parameters(
            {k: v for (_, back), x in pieces for k, v in back(x).items()}
        )

    def cost_of_boundary(self, z: jax.Array, information: jax.Array) -> jax.Array:
        """For each coordinate, twice the log likelihood lost by moving to a finite boundary."""
        costs = []
        for (domain, _), own in zip(
            self._parts, np.split(np.arange(len(z)), self._ends), strict=True
        ):
            way = domain.way_to_boundary(z[own])
            cost = jnp.inf if way is None else matmul(way, matmul(information[own][:, own], way))
            costs.append(jnp.full(len(own), cost, z.dtype))
        return jnp.concatenate(costs)

    def resting_on(self, flags: jax.Array) -> M:
        """A model that is positive in the values that rest on the flagged coordinates."""
        fields: dict[str, object] = {}
        for (domain, names), own in zip(self._parts, self._split(flags), strict=True):
            fields |= domain.resting_on(self._model, names, own)
        return jax.tree.map(jnp.zeros_like, self._model)._with_parameters(fields)

    def _split(self, z: jax.Array) -> list[jax.Array]:
        return jnp.split(z, self._ends)


def typical_starts(model: Parametric, free: tuple[str, ...]) -> list[jax.Array]:
    """From weak to strong dependence, since a poor start may lie where the likelihood is flat."""

    def start(strength: int) -> jax.Array:
        values = {k: v for x in model._domains for k, v in x.typical(model, strength).items()}
        return Coordinates(
            model._with_parameters({name: values[name] for name in free}), free
        ).start

    return [start(strength) for strength in range(STRENGTHS)]
