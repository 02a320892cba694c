"""From checked observations to a `Sample` of y = -log F(x), on known, rank or GEV margins."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import numpy as np

from .._base.arrays import AnyArray, ArrayLike, as_floats, is_traced, namespace, stop_gradient
from .._base.jit import numpy_or_jit
from .._base.placement import (
    as_array,
    in_working_precision,
    is_due_on_accelerator,
    is_small,
    keeps_its_digits,
    on_host_if_small,
    to_device,
)
from .._base.validation import check_choice, nan_unless, notify_unless, require
from .._data.labels import by_column
from .._kernels import MOST_COUNTED_ROWS, Ordering, keys_of, ordering_of
from .._statistics.margins.kinds import ESTIMATED, Estimated, margin_named
from .._statistics.margins.margin import LAWS, LawName, MarginFailure
from .._statistics.margins.ranks import ranks_to_y, weighted_ranks
from .._statistics.sample import Sample
from .observations import Observations, numbered_groups, scaled_covariates
from .ties import notify_of_ties


class Distribution(Protocol):
    def cdf(self, x: np.ndarray) -> ArrayLike: ...


CDF = Callable[[jax.Array], ArrayLike] | Distribution
Margins = Estimated | LawName | CDF | Sequence[CDF]


def standardised(
    data: Observations,
    margins: Margins,
    threshold: AnyArray | None = None,
    most: int | None = None,
) -> Sample:
    """With a `threshold`, it is for the caller to look for ties."""
    if isinstance(margins, str):
        check_choice("margins", margins, (*ESTIMATED, *LAWS))
    name, margin = margins if isinstance(margins, str) else "cdfs", margin_named(margins)
    weights, groups, covariates, _ = data.options
    groups, group_count = (None, 0) if groups is None else numbered_groups(groups, weights)
    if covariates is not None and not margin.is_estimated:
        raise ValueError(
            "covariates cannot be combined with known margins, which leave nothing to fit. "
            'Use "rank" or "gev" margins.'
        )
    covariates = None if covariates is None else scaled_covariates(covariates, weights)
    depth = None if threshold is None else -namespace(threshold).log(threshold)

    laws = raw = ordering = None
    # Such ranks need no fit and carry no derivative, so y itself can be ranked again.
    is_plain = margin.is_ranked and covariates is None and data.is_concrete
    if not margin.is_estimated:
        y = known_margins(data, margins)
    elif is_plain:
        y = ranked(data.values, data.cell_weights)
    else:
        found, raw = margin.fitted(data.values, data.cell_weights, covariates, depth, most)
        y, laws, has_converged = found.y, found.laws, on_host_if_small(found.has_converged)
        if not is_traced(has_converged) and not has_converged.all():
            raise MarginFailure(margin.failure, data.names_where(~has_converged))
    if margin.is_ranked and data.is_concrete and threshold is None:
        notify_of_ties(data)
    if data.is_present is not None:
        y = _marked(on_host_if_small(y), data.is_present, weights)
    if data.has_gaps and (is_plain or (name == "rank" and covariates is None)):
        ordering = _ordering(y)

    y = as_array(y)
    weights, covariates, depth = jax.tree.map(
        lambda x: as_array(x.astype(y.dtype)), (weights, covariates, depth)
    )
    groups, ordering = jax.tree.map(lambda x: jax.device_put(x.astype("int32")), (groups, ordering))
    raw = raw if data.has_gaps and ordering is None else None
    per_row = y, weights, None, groups, covariates
    return Sample(*per_row, laws, depth, ordering, raw, name, group_count, data.has_gaps)


def known_margins(data: Observations, margins: str | CDF | Sequence[CDF]) -> AnyArray:
    with np.errstate(all="ignore"):
        if isinstance(margins, str):
            y, law = LAWS[margins].to_y(data.values), f"the standard {margins} law"
            y = inside_support(data, y, f"the {margins} margin ({LAWS[margins].support})")
        else:
            y, law = _through_cdfs(data, margins), "the given margin"
            y = inside_support(data, y, "its margin (0 < F(x) < 1, in floating point)")
    is_wrong = contradicted_columns(on_host_if_small(y), data.is_present)
    notify_unless(
        ~is_wrong.any(),
        lambda: (
            f"Column {data.names_where(is_wrong)} plainly does not follow {law}, so the estimate "
            'is not to be trusted. Known margins are not fitted to the data: use "rank" or "gev".'
        ),
    )
    return y


def _through_cdfs(data: Observations, cdfs: CDF | Sequence[CDF]) -> AnyArray:
    cdfs = by_column(cdfs, data.names, "margins")
    cdfs = [cdfs] * len(data.names) if callable(cdfs) or hasattr(cdfs, "cdf") else cdfs
    if not isinstance(cdfs, Sequence):
        raise ValueError(f"margins must be a name or a list of CDFs; got {cdfs!r}.")
    if len(cdfs) != len(data.names):
        raise ValueError(f"Give one CDF per column: got {len(cdfs)} for {len(data.names)}.")
    columns = [_neg_log_cdf(cdf, data.values[:, j], data.is_concrete) for j, cdf in enumerate(cdfs)]
    return namespace(*columns).stack(columns, axis=1)


def inside_support(data: Observations, y: AnyArray, margin: str) -> jax.Array:
    y, is_inside, is_valid = _if_inside(in_working_precision(y))
    require(
        not data.is_concrete or is_valid,
        lambda: (
            f"Column {data.names_where(~is_inside)} has values outside the support of "
            f'{margin}. Check the margins, or use "rank".'
        ),
    )
    return as_array(y)


@numpy_or_jit
def _if_inside(y: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    is_inside = ((y >= np.finfo(y.dtype).tiny) & (y < np.inf)).all(0)
    return nan_unless(is_inside.all(), y), is_inside, is_inside.all()


@numpy_or_jit
def contradicted_columns(y: AnyArray, is_present: AnyArray | None) -> AnyArray:
    """Which columns of y are plainly not standard exponential, by their shares below its deciles.

    Chance exceeds the bound on the distance less than once in a million columns.
    """
    xp, levels = namespace(y, is_present), np.arange(1, 10) / 10
    y = y if is_present is None else xp.where(is_present, y, np.nan)
    n = (y == y).sum(0)
    gaps = xp.stack([abs((y < -np.log(1 - u)).sum(0) - u * n) for u in levels])
    return gaps.max(0) > xp.maximum(2.7 * xp.sqrt(n), 0.15 * n)


def _neg_log_cdf(cdf: Any, x: AnyArray, is_concrete: bool) -> AnyArray:
    if hasattr(cdf, "logcdf") and hasattr(cdf, "sf"):
        if not is_concrete:
            raise ValueError(
                "A SciPy distribution cannot run under jit, vmap or grad. Pass a CDF written in "
                "JAX, such as those in jax.scipy.stats."
            )
        # Far in the upper tail F rounds to 1, but the survival function keeps its digits.
        x = np.asarray(x, float)
        survival = cdf.sf(x)
        return -np.where(survival < 0.5, np.log1p(-survival), cdf.logcdf(x))
    function = getattr(cdf, "cdf", cdf)
    if not callable(function):
        raise ValueError(f"A margin must be a CDF or a frozen SciPy distribution; got {cdf!r}.")
    u = as_floats(function(x))
    if u.shape != x.shape:
        raise ValueError(f"A CDF must return one value per row: got shape {u.shape} for {x.shape}.")
    return LAWS["uniform"].to_y(u)


def ranked(x: AnyArray, weights: AnyArray | None) -> AnyArray:
    """Rank margins. An accelerator gets large host data as keys, which keep all their digits."""
    if is_due_on_accelerator(x):
        cells = np.ones((len(x), 1), x.dtype) if weights is None else weights
        return _ranked_by_keys(cells, tuple(map(to_device, keys_of(-x.T))))
    if keeps_its_digits(x) and len(x) <= MOST_COUNTED_ROWS and not is_small(x):
        x = to_device(x)  # NumPy is slower at these
    return _ranked(x, weights)


_ranked = numpy_or_jit(ranks_to_y)


@numpy_or_jit
def _ranked_by_keys(weights: jax.Array, keys: tuple[jax.Array, ...]) -> AnyArray:
    return weighted_ranks(ordering_of(*keys), jax.numpy.broadcast_to(weights.T, keys[0].shape)).T


@numpy_or_jit
def _marked(y: AnyArray, is_present: AnyArray, weights: AnyArray | None) -> AnyArray:
    """NaN in gaps, and 0 in rows of weight zero."""
    xp = namespace(y, is_present)
    y = xp.where(is_present, y, np.nan) if is_present.shape[1] > 1 else y
    return y if weights is None else xp.where(weights[:, None] != 0, y, 0)


@numpy_or_jit
def _ordering(y: AnyArray) -> Ordering:
    return ordering_of(stop_gradient(y).T)
