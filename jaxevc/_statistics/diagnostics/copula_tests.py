"""Tests of the copula: max-stability, independence, exchangeability, a family's fit, and two
samples. We know of no paper for their statistics. docs/assumptions.md gives their levels."""

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import AnyArray, matmul, promoted, safe_log
from ..._base.jit import compiled
from ..._base.simplex import all_pairs
from ..._base.validation import nan_unless
from ..._kernels import (
    Grid,
    SmallPoints,
    by_face,
    largest_sum,
    map_blocks,
    ordering_of,
    sums_before,
    vector_log,
)
from ..estimators import formulas
from ..estimators.tail import relative_log
from ..fitting.likelihood import Terms, search
from ..margins.ranks import y_of_rank
from ..models.domains import Coordinates, typical_starts
from ..models.logistic import r_norm, sample_logistic
from ..models.model import Model, open_uniform
from ..sample import Rows, Sample
from .calibration import TestResult, TiePattern, calibrated, random_order, ranks_of

_MOST_PAIRS = 24  # at which A is compared, so that the cost does not grow with p^2
_STRONGEST_R = 100  # of a null sample, whose ranks then all but coincide
# Ties bias the estimate of 1 / r by up to a tenth, so the null's varies twice as far around it.
_SPREAD = 0.2
# The share of null samples that are plain logistic, so that such data have draws on both sides.
_PLAIN_SHARE = 0.25


def some_pairs(dim: int) -> np.ndarray:
    if dim * (dim - 1) <= 2 * _MOST_PAIRS:
        return all_pairs(dim)
    # Evenly spaced in the list of all pairs, in which `starts` are those of each first column.
    starts = np.cumsum([0, *range(dim - 1, 0, -1)])
    places = np.arange(_MOST_PAIRS) * starts[-1] // _MOST_PAIRS
    first = np.searchsorted(starts, places, "right") - 1
    return np.column_stack([first, first + 1 + places - starts[first]])


def on_edges(dim: int, shares: np.ndarray) -> np.ndarray:
    """(shares, pairs, p): points with that share on the first of each of some pairs."""
    first, second = ((column[:, None] == np.arange(dim)) for column in some_pairs(dim).T)
    return shares[:, None, None] * first + (1 - shares[:, None, None]) * second


def spread_of_points(dim: int) -> np.ndarray:
    if dim == 2:
        return on_edges(dim, np.arange(1, 9) / 9)[:, 0]
    shares = np.array([0.25, 0.5, 0.75] if dim <= 4 else [0.5])
    return np.vstack([*on_edges(dim, shares), np.full(dim, 1 / dim)])


def log_cfg(rows: Rows, w: np.ndarray) -> jax.Array:
    return jnp.log(formulas.cfg(rows)(SmallPoints(jnp.asarray(w, rows.y.dtype))))


def rows_with(ties: TiePattern, ranks: jax.Array, is_data: jax.Array) -> Rows:
    rows = Sample(ties.given(ranks, is_data)).rows
    return rows._replace(g=ties.given(ranks, is_data, lambda y: -jnp.log(y)))


@compiled()
def max_stability(key: jax.Array, y: jax.Array, *, draws: int) -> TestResult:
    """T = mean_w [log A_cfg(w) - 2 log B(sqrt w)], with B Hall and Tajvidi's estimate on sqrt y.

    If xi is exponential, both terms estimate log A, so T is near 0. It is compared with null
    samples whose rows' parts in CFG have the same mean and spread. Rows of zeros at the end are
    absent.
    """
    (n, dim), ties, w = y.shape, TiePattern.of(y), spread_of_points(y.shape[1]).astype(y.dtype)
    data = Sample(y, (y[:, 0] != 0).astype(y.dtype)).rows
    ties = ties._replace(ordered=jnp.where(data.mass == 0, 1, ties.ordered))
    # The 1 / r at which the logistic model has the data's mean log A.
    alphas = np.linspace(1 / _STRONGEST_R, 1, 32, dtype=y.dtype)
    means = jax.vmap(lambda alpha: jnp.log(r_norm(jnp.asarray(w, y.dtype), 1 / alpha)).mean())(
        alphas
    )
    alpha = jnp.interp(log_cfg(data, w).mean(), means, alphas)

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        ranks = ranks_of(jnp.where(data.mass == 0, 1, jnp.exp(-_null_sample(key, alpha, n, dim).T)))
        rows = rows_with(ties, ranks, is_data)._replace(mass=data.mass)
        of_roots = formulas.hall_tajvidi(rows._replace(y=ties.given(ranks, is_data, jnp.sqrt)))
        log_a = 2 * jnp.log(of_roots(SmallPoints(jnp.sqrt(w))))
        # Each row's part in CFG. Their mean is the strength of dependence, and their spread says
        # whether it is weak in all rows, or strong in some and absent in others.
        parts = jax.vmap(lambda w: largest_sum(rows.g.T, safe_log(w)[:, None]))(w).mean(0)
        parts -= matmul(rows.g, w.mean(0))
        mean = matmul(data.mass, parts)
        spread = jnp.sqrt(matmul(data.mass, (parts - mean) ** 2)) + jnp.finfo(y.dtype).eps ** 0.5
        return jnp.stack([mean - log_a.mean(), mean, jnp.log(spread)])

    return calibrated(key, statistics, True, draws, n * (dim + len(w)), controls=2).overall()


def _null_sample(key: jax.Array, alpha: jax.Array, n: int, dim: int) -> jax.Array:
    """y with about the pairwise coefficient 2^alpha, from an asymmetric logistic model that lies
    anywhere between the logistic one and a common shock. Single precision is enough."""
    uniforms = open_uniform(key, (2 + n * dim,), np.dtype("float32"))
    alpha = alpha.astype(jnp.float32) * (1 + _SPREAD * (2 * uniforms[0] - 1))
    alpha = jnp.clip(alpha, 1 / _STRONGEST_R, 1)
    is_apart = jnp.zeros(dim, bool)
    if dim > 2:
        is_apart, alpha = _two_clusters(jax.random.fold_in(key, 2), alpha, dim)
    inner = jnp.clip(alpha * uniforms[1] / (1 - _PLAIN_SHARE), 1 / _STRONGEST_R, alpha)
    weight = jnp.clip((2 - 2**alpha) / (2 - 2**inner + 1e-6), 1e-6, 1 - 1e-6)
    shared = sample_logistic(jax.random.fold_in(key, 1), 1 / inner, n, dim)
    shared = jnp.where(is_apart, jnp.roll(shared, 1, 0), shared)
    return jnp.minimum(shared / weight, -jnp.log(uniforms[2:].reshape(n, dim)) / (1 - weight))


def _two_clusters(key: jax.Array, alpha: jax.Array, dim: int) -> tuple[jax.Array, jax.Array]:
    """The columns of a second cluster, and the alpha within the two that keeps the pairs' mean.

    Half of the samples have none, nor has any whose dependence is too strong for it.
    """
    uniforms = jax.random.uniform(key, (dim + 1,), jnp.float32)
    is_apart = (uniforms[1:] < 0.5) & (uniforms[0] < 0.5)
    count = is_apart.sum().astype(jnp.float32)
    within = 2 - (2 - 2**alpha) / (1 - 2 * count * (dim - count) / (dim * (dim - 1)))
    is_possible = within > 2 ** (1 / _STRONGEST_R)
    return is_apart & is_possible, jnp.where(is_possible, jnp.log2(within), alpha)


@compiled()
def independence(key: jax.Array, y: jax.Array, *, draws: int) -> TestResult:
    """mean_w log A_cfg(w), and sqrt(sum_{j != k} rho_jk^2) of the rank correlations, among samples
    whose columns are each permuted."""
    (n, dim), ties, w = y.shape, TiePattern.of(y), spread_of_points(y.shape[1])

    def scores(y: jax.Array) -> jax.Array:
        centred = jnp.exp(-y) - 0.5
        return centred * jax.lax.rsqrt((centred**2).sum(1, keepdims=True))

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        ranks = random_order(key, (dim, n))
        u = ties.given(ranks, is_data, scores)
        products = matmul(u.T, u) if dim <= n else matmul(u, u.T)
        correlation = jnp.sqrt(jnp.maximum((products**2).sum() - dim, 0))
        return jnp.stack([log_cfg(rows_with(ties, ranks, is_data), w).mean(), correlation])

    return calibrated(key, statistics, [True, False], draws, n * (dim + len(w))).overall()


@compiled()
def exchangeability(key: jax.Array, y: jax.Array, *, draws: int) -> TestResult:
    """The root of the summed variances of CFG's log A within orbits of points, among samples whose
    rows are each permuted."""
    y = _with_common_ties(jax.random.fold_in(key, draws + 1), y)
    (n, dim), ties = y.shape, TiePattern.of(y)
    shares = np.array([0.15, 0.3, 0.42] if dim <= 3 else [0.3])
    # Within each orbit, A is the same at every point if the copula is exchangeable.
    orbits = list(np.hstack([on_edges(dim, shares), on_edges(dim, 1 - shares)]))
    orbits += [(1 + np.eye(dim)[:_MOST_PAIRS]) / (dim + 1)] * (dim > 2)
    w, ends = np.vstack(orbits), np.cumsum([len(orbit) for orbit in orbits])[:-1]
    u = jnp.exp(-y.T)
    ordering = ordering_of(y.T)
    widths = (ordering.up_to - ordering.below) / (n + 1)

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        jitter_key, swap_key = jax.random.split(key)
        untied = u + widths * (jax.random.uniform(jitter_key, u.shape, u.dtype) - 0.5)
        swapped = jnp.take_along_axis(untied.T, random_order(swap_key, (n, dim)), 1)
        log_a = log_cfg(rows_with(ties, ranks_of(swapped.T), is_data), w)
        return jnp.sqrt(
            jnp.stack([each.var() for each in jnp.split(log_a, ends)]).sum(keepdims=True)
        )

    return calibrated(key, statistics, False, draws, n * (dim + len(w))).overall()


def _with_common_ties(key: jax.Array, y: jax.Array) -> jax.Array:
    """All columns get the widest tie that any has at each rank: unlike ties are an asymmetry."""
    ordered = jnp.sort(y.T)
    ordering = ordering_of(ordered)
    widest = (ordering.up_to - ordering.below).argmax(0)
    coarsest = jnp.take_along_axis(ordered, widest[None], 0)[0]
    jitter = jax.random.uniform(key, y.T.shape, y.dtype)
    return nan_unless(~jnp.isnan(y).any(), coarsest[_untied_ranks(y, jitter)].T)


@compiled()
def distance_from_family(
    key: jax.Array, y: jax.Array, model: Model, *, draws: int, free: tuple[str, ...]
) -> TestResult:
    """n mean_w (A_cfg(w) - A_fitted(w))^2, in a parametric bootstrap that refits each sample."""
    y, model = jax.lax.stop_gradient(promoted(y, model))
    (n, dim), ties, chart = y.shape, TiePattern.of(y), Coordinates(model, free)
    start, model_at = chart.start, chart.model_at
    count = 15 if dim == 2 else 3
    w = on_edges(dim, np.arange(1, count + 1) / (count + 1)).reshape(-1, dim).astype(y.dtype)

    def distance(z: jax.Array, rows: Rows) -> jax.Array:
        fitted = model_at(z)
        a = fitted._pickands(jnp.asarray(w)) if dim == 2 else fitted._by_face(by_face(w))
        return n * ((jnp.exp(log_cfg(rows, w)) - a) ** 2).mean()

    def fitted_to(rows: Rows, starts: list[jax.Array]) -> jax.Array:
        return search(model, free, starts, Terms.of_rows(rows)).theta if free else start

    z = fitted_to(Sample(y).rows, [start, *typical_starts(model, free)])
    # Away from any boundary, where a search would not get going.
    starts = [z, jnp.clip(z, -2, 2)]

    def statistics(key: jax.Array, is_data: jax.Array) -> jax.Array:
        rows = rows_with(ties, ranks_of(jnp.exp(-model_at(z)._sample_y(key, n).T)), is_data)
        return distance(fitted_to(rows, starts), rows)[None]

    result = calibrated(key, statistics, False, draws, n * dim**2)
    return TestResult(result.value[0], result.p_value[0])


@compiled()
def equal_dependence(
    key: jax.Array,
    x: jax.Array,
    y: jax.Array,
    neg_log_threshold: jax.Array | None,
    *,
    draws: int,
    paired: bool,
) -> TestResult:
    """max_w |S_x(w) - S_y(w)|, with S the mean of -log xi, among permutations of the rows.

    Above a threshold, S is that of `tail.censored`. x and y are rank margins. If they
    are `paired`, only the two rows of a pair change places.
    """
    (n, dim), total, dtype = x.shape, len(x) + len(y), jnp.result_type(x, y)
    first_key, second_key, key = jax.random.split(key, 3)
    ordering = ordering_of(jnp.hstack([_untied(first_key, x), _untied(second_key, y)]))
    above = (ordering.below + ordering.up_to).astype(dtype)[..., None] / 2
    w = jnp.asarray(spread_of_points(dim), dtype)

    def is_in_first(number: jax.Array) -> jax.Array:
        own = jax.random.fold_in(key, number)
        if paired:
            stays = jax.random.bernoulli(own, shape=(n,)) | (number == 0)
            return jnp.concatenate([stays, ~stays])
        return jnp.where(number == 0, jnp.arange(total), random_order(own, (total,))) < n

    def differences(numbers: jax.Array) -> tuple[jax.Array, None]:
        is_first = jax.vmap(is_in_first, out_axes=1)(numbers[:, 0])
        of_first = sums_before(
            ordering, jnp.broadcast_to(is_first.astype(dtype), (dim, *is_first.shape))
        )
        sizes = jnp.where(is_first, n, total - n).astype(dtype)
        g = -vector_log(y_of_rank(jnp.where(is_first, of_first, above - of_first), sizes))
        # CFG's correction at the vertices is the same in every permutation.
        weights = jnp.where(is_first, 1, -1) / sizes
        if neg_log_threshold is None:
            return jax.vmap(Grid(w).sum_max_plus, (1, 0, None))(weights, g.T, safe_log(w)), None
        excess = g.T + jnp.log(neg_log_threshold).astype(dtype)
        return jax.vmap(Grid(w).sum_excess, (1, 0, None))(weights, excess, relative_log(w)), None

    values = map_blocks(differences, jnp.arange(draws + 1)[:, None], total * dim)[0]
    sizes = abs(values - values.mean(0)).max(1)
    p_value = (sizes >= sizes[0] - 100 * jnp.finfo(dtype).eps).mean(dtype=dtype)
    is_valid = ~jnp.isnan(x).any() & ~jnp.isnan(y).any()
    return TestResult(nan_unless(is_valid, sizes[0]), nan_unless(is_valid, p_value))


def _untied(key: jax.Array, y: jax.Array) -> jax.Array:
    """(p, n): ranks from the top, with ties in random order, spread evenly over (0, 1)."""
    among_ties, within_rank = jax.random.uniform(key, (2, *y.T.shape), y.dtype)
    return (_untied_ranks(y, among_ties) + within_rank) / len(y)


def _untied_ranks(y: jax.Array, jitter: jax.Array) -> AnyArray:
    ordering = ordering_of(y.T)
    # Short of the whole span, so that rounding never reaches the next value.
    return ordering_of(ordering.below + (ordering.up_to - ordering.below) * 0.99 * jitter).below
