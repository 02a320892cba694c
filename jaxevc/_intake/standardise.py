"""From checked maxima to a `Sample`, on whichever margins were asked for."""

from collections.abc import Sequence
from typing import Literal

import jax
import numpy as np

from .._base.arrays import (
    AnyArray,
    as_array,
    cast_floats,
    held_fixed,
    is_small,
    is_traced,
    namespace,
    on_host_if_small,
)
from .._base.boundary import entry, where_it_is
from .._base.validation import check_choice, require
from .._base.versions import runs_on_cpu
from .._kernels import Ordering, keys_of, ordering_of
from .._statistics.margins.estimated import estimated_margins
from .._statistics.margins.gev import GEV
from .._statistics.margins.laws import LAWS, LawName
from .._statistics.margins.location_scale import centre_and_spread
from .._statistics.margins.ranks import ranks_to_y, weighted_ranks
from .._statistics.sample import ESTIMATED, RANKED, Sample
from .known_margins import CDF, known_margins
from .maxima import Maxima
from .row_options import numbered_groups, scaled_covariates
from .ties import notify_of_ties

Ranked = Literal["rank", "soft_rank"]
Margins = Ranked | Literal["gev"] | LawName | CDF | Sequence[CDF]


def standardised(maxima: Maxima, margins: Margins, threshold: AnyArray | None = None) -> Sample:
    """Ties below `threshold` do not matter, and get no notice."""
    if isinstance(margins, str):
        check_choice("margins", margins, (*ESTIMATED, *LAWS))
    name = margins if isinstance(margins, str) else "cdfs"
    weights, groups, covariates, _ = maxima.options
    groups, group_count = (None, 0) if groups is None else numbered_groups(groups, weights)
    if covariates is not None and name not in ESTIMATED:
        raise ValueError(
            "covariates cannot be combined with known margins, which leave nothing to fit. "
            'Use "rank" or "gev" margins.'
        )
    covariates = None if covariates is None else scaled_covariates(covariates, weights)
    depth = None if threshold is None else -namespace(threshold).log(threshold)

    laws = raw = ordering = None
    # Such ranks need no fit and carry no derivative, so y itself can be ranked again.
    is_plain = name in RANKED and covariates is None and not is_traced(maxima.values)
    if name not in ESTIMATED:
        y = known_margins(maxima, margins)
    elif is_plain:
        y = ranked(maxima.values, maxima.cell_weights)
    else:
        y, laws, raw = _estimated(maxima, name, covariates, depth)
    if name in RANKED:
        notify_of_ties(maxima, threshold)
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
    return _ranked(x, weights)


_ranked = where_it_is(ranks_to_y)


@entry()
def _ranked_by_keys(weights: jax.Array, keys: tuple[jax.Array, ...]) -> AnyArray:
    return weighted_ranks(ordering_of(*keys), jax.numpy.broadcast_to(weights.T, keys[0].shape)).T


@where_it_is
def _marked(y: AnyArray, is_present: AnyArray, weights: AnyArray | None) -> AnyArray:
    """NaN in gaps, and 0 in rows of weight zero."""
    xp = namespace(y, is_present)
    y = xp.where(is_present, y, np.nan) if is_present.shape[1] > 1 else y
    return y if weights is None else xp.where(weights[:, None] != 0, y, 0)


@where_it_is
def _ordering(y: AnyArray) -> Ordering:
    return ordering_of(held_fixed(y).T)


def _estimated(
    maxima: Maxima, margins: str, covariates: AnyArray | None, depth: AnyArray | None
) -> tuple[jax.Array, GEV | None, jax.Array]:
    """y, any GEV laws, and the values that they were estimated from."""
    x, weights = maxima.values, maxima.cell_weights
    if margins == "gev" or covariates is not None:
        # Scaled where the data are, so that float64 survives a large offset in float32 mode.
        x, centre, spread = _scaled(x, maxima.is_present, depth)
        weights = np.ones((len(x), 1)) if weights is None else weights
    arrays = jax.tree.map(as_array, (x, weights, covariates, depth))
    y, laws, has_converged = estimated_margins(*arrays, margins=margins)
    if not is_traced(has_converged):
        _require_convergence(maxima, margins, np.asarray(has_converged))
    if laws is not None:
        laws = jax.tree.map(
            as_array, _in_units(jax.tree.map(on_host_if_small, laws), centre, spread)
        )
    return y, laws, arrays[0]


@where_it_is
def _scaled(
    x: AnyArray, is_present: AnyArray | None, depth: AnyArray | None
) -> tuple[AnyArray, ...]:
    centre, spread = centre_and_spread(x, is_present, depth)
    return (x - centre) / spread, centre, spread


@where_it_is
def _in_units(laws: GEV, centre: jax.Array, spread: jax.Array) -> GEV:
    return cast_floats(
        GEV(centre + spread * laws.loc, spread * laws.scale, laws.shape), laws.shape.dtype
    )


def _require_convergence(maxima: Maxima, margins: str, has_converged: np.ndarray) -> None:
    failed = maxima.names_where(~has_converged)
    require(
        has_converged.all(),
        f"The GEV fit failed for column {failed}: the likelihood has no maximum with shape > -1, "
        'as happens with few rows, heavy ties or a sharp upper bound. Use "rank" margins, which '
        "answer at quantile levels."
        if margins == "gev"
        else f"The fit on the covariates failed for column {failed}, as happens with few rows or "
        "when most values are tied. Use fewer covariates or longer blocks.",
    )
