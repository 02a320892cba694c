"""From checked maxima to a `Sample`, on whichever margins were asked for."""

from collections.abc import Sequence

import jax
import numpy as np

from .._base.arrays import (
    AnyArray,
    as_array,
    is_small,
    is_traced,
    namespace,
    on_host_if_small,
    stop_gradient,
)
from .._base.jit import compiled, numpy_or_jit
from .._base.validation import check_choice
from .._base.versions import runs_on_cpu
from .._kernels import MOST_COUNTED_ROWS, Ordering, keys_of, ordering_of
from .._statistics.margins.kinds import ESTIMATED, Estimated, margin_named
from .._statistics.margins.laws import LAWS, LawName
from .._statistics.margins.margin import MarginFailure
from .._statistics.margins.ranks import ranks_to_y, weighted_ranks
from .._statistics.sample import Sample
from .known_margins import CDF, known_margins
from .maxima import Maxima
from .row_options import numbered_groups, scaled_covariates
from .ties import notify_of_ties

Margins = Estimated | LawName | CDF | Sequence[CDF]


def standardised(
    maxima: Maxima, margins: Margins, threshold: AnyArray | None = None, most: int | None = None
) -> Sample:
    """With a `threshold`, it is for the caller to look for ties."""
    if isinstance(margins, str):
        check_choice("margins", margins, (*ESTIMATED, *LAWS))
    name, margin = margins if isinstance(margins, str) else "cdfs", margin_named(margins)
    weights, groups, covariates, _ = maxima.options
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
    is_plain = margin.is_ranked and covariates is None and maxima.is_concrete
    if not margin.is_estimated:
        y = known_margins(maxima, margins)
    elif is_plain:
        y = ranked(maxima.values, maxima.cell_weights)
    else:
        found, raw = margin.fitted(maxima.values, maxima.cell_weights, covariates, depth, most)
        y, laws, has_converged = found.y, found.laws, on_host_if_small(found.has_converged)
        if not is_traced(has_converged) and not has_converged.all():
            raise MarginFailure(margin.failure, maxima.names_where(~has_converged))
    if margin.is_ranked and maxima.is_concrete and threshold is None:
        notify_of_ties(maxima)
    if maxima.is_present is not None:
        y = _marked(on_host_if_small(y), maxima.is_present, weights)
    if maxima.has_gaps and (is_plain or (name == "rank" and covariates is None)):
        ordering = _ordering(y)

    y = as_array(y)
    weights, covariates, depth = jax.tree.map(
        lambda x: as_array(x.astype(y.dtype)), (weights, covariates, depth)
    )
    groups, ordering = jax.tree.map(lambda x: jax.device_put(x.astype("int32")), (groups, ordering))
    raw = raw if maxima.has_gaps and ordering is None else None
    return Sample(
        y,
        weights,
        None,
        groups,
        covariates,
        laws,
        depth,
        ordering,
        raw,
        name,
        group_count,
        maxima.has_gaps,
    )


def ranked(x: AnyArray, weights: AnyArray | None) -> AnyArray:
    """Rank margins. An accelerator gets large host data as keys, which keep all their digits."""
    if namespace(x) is np and not is_small(x) and not runs_on_cpu():
        cells = np.ones((len(x), 1)) if weights is None else weights
        return _ranked_by_keys(as_array(cells), keys_of(-x.T))
    is_exact = x.dtype == jax.dtypes.canonicalize_dtype(x.dtype)
    if is_exact and len(x) <= MOST_COUNTED_ROWS and not is_small(x):  # NumPy is slower at these
        x = as_array(x)
    return _ranked(x, weights)


_ranked = numpy_or_jit(ranks_to_y)


@compiled()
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
