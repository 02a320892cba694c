"""From checked maxima to a `Sample`, on whichever margins were asked for."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._base.arrays import AnyArray, cast_floats, held_fixed, is_traced, namespace, to_device
from ..._base.checks import check_choice, require
from ..._base.compilation import quickly
from ..._base.notices import notify
from ..._base.padding import can_pad, lengthened, padded_rows
from ..._kernels import ordering_of
from ..sample import ESTIMATED, RANKED, Sample
from .estimated import estimated_margins
from .gev import GEV
from .known import LAWS, cdf_margins, contradicted_columns, law_margins
from .location_scale import centre_and_spread
from .maxima import Maxima
from .ranks import ranks_to_y
from .row_options import numbered_groups, scaled_covariates
from .ties import notify_of_ties

Margins = str | Sequence[Any]

_WORK_A_VALUE = 256  # of a margin's whole search


def standardised(maxima: Maxima, margins: Margins, threshold: AnyArray = None) -> Sample:
    """Ties below `threshold` do not matter, and get no notice."""
    if isinstance(margins, str):
        check_choice("margins", margins, (*ESTIMATED, *LAWS))
    name = margins if isinstance(margins, str) else "cdfs"
    weights, groups, covariates = maxima.options
    is_used = np.ones(len(maxima.values), bool) if weights is None else weights != 0
    has_gaps = maxima.is_present is not None and maxima.is_present.shape[1] > 1
    groups, group_count = (None, 0) if groups is None else numbered_groups(groups, is_used)
    if covariates is not None:
        if name not in ESTIMATED:
            raise ValueError(
                "covariates cannot be combined with known margins, which leave nothing to fit. "
                'Use "rank" or "gev" margins.'
            )
        covariates = scaled_covariates(covariates, is_used)

    laws = raw = None
    depth = None if threshold is None else -namespace(threshold).log(threshold)
    if name not in ESTIMATED:
        y = _known(maxima, margins)
    elif name in RANKED and covariates is None and namespace(maxima.values, weights) is np:
        y = ranks_to_y(maxima.values, maxima.cell_weights)
    else:
        y, laws, raw = _on_device(maxima, name, covariates, depth)
    if name in RANKED:
        notify_of_ties(maxima, threshold)

    if maxima.is_present is not None:
        xp = namespace(y, maxima.is_present)
        y = xp.where(is_used[:, None], xp.where(maxima.is_present, y, np.nan) if has_gaps else y, 0)
    # Plain ranks can be ranked again from y itself.
    is_plain = (
        name in RANKED and covariates is None and (name == "rank" or not is_traced(maxima.values))
    )
    ordering = ordering_of(held_fixed(y).T) if has_gaps and is_plain else None
    raw = raw if has_gaps and ordering is None else None
    y = to_device(y)
    weights, covariates, depth = cast_floats(
        jax.tree.map(to_device, (weights, covariates, depth)), y.dtype
    )
    groups, ordering = jax.tree.map(lambda x: jax.device_put(x.astype("int32")), (groups, ordering))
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
        has_gaps,
    )


def _known(maxima: Maxima, margins: Margins) -> jax.Array:
    if isinstance(margins, str):
        y = law_margins(maxima, margins)
    else:
        is_single = callable(margins) or hasattr(margins, "cdf")
        if not is_single and not isinstance(margins, Sequence):
            raise ValueError(f"margins must be a name or a list of CDFs; got {margins!r}.")
        y = cdf_margins(maxima, [margins] * len(maxima.names) if is_single else margins)
    if (is_wrong := contradicted_columns(maxima.concrete_columns(y))).any():
        law = f"the standard {margins} law" if isinstance(margins, str) else "the given margin"
        notify(
            f"Column {maxima.names_where(is_wrong)} plainly does not follow {law}, so the estimate "
            'is not to be trusted. Known margins are not fitted to the data: use "rank" or "gev".'
        )
    return y


def _on_device(
    maxima: Maxima, margins: str, covariates: AnyArray, depth: AnyArray
) -> tuple[AnyArray, GEV | None, jax.Array]:
    """y, any GEV laws, and the values that they were estimated from."""
    x, centre, spread = maxima.values, None, None
    if margins == "gev" or covariates is not None:
        # Scaled where the data are, so that float64 survives a large offset in float32 mode.
        centre, spread = centre_and_spread(x, maxima.is_present, depth)
        x = (x - centre) / spread
    y, laws, has_converged = _estimated(x, maxima.cell_weights, covariates, depth, margins)
    if not is_traced(has_converged):
        _require_convergence(maxima, margins, np.asarray(has_converged))
    if laws is not None:
        centre, spread = cast_floats((centre, spread), y.dtype)
        laws = GEV(*map(to_device, (centre + spread * laws.loc, spread * laws.scale, laws.shape)))
    return y, laws, to_device(x)


def _estimated(
    x: AnyArray, weights: AnyArray, covariates: AnyArray, depth: AnyArray, margins: str
) -> tuple[AnyArray, GEV | None, AnyArray]:
    """`estimated_margins`. Small jobs are padded, so that they share their programs."""
    (n, dim), terms = x.shape, 1 + (0 if covariates is None else covariates.shape[1])
    arrays = x, weights, covariates
    depth = jax.tree.map(to_device, depth)
    if not can_pad((arrays, depth), n, _WORK_A_VALUE * dim * terms**2):
        return estimated_margins(*jax.tree.map(to_device, arrays), depth, margins=margins)
    arrays = x, np.ones((n, 1), x.dtype) if weights is None else weights, covariates
    padded = jax.tree.map(lambda each: to_device(lengthened(each, padded_rows(n), 0)), arrays)
    results = jax.device_get(quickly(estimated_margins)(*padded, depth, margins=margins))
    return jax.tree.map(lambda each: each[:n] if each.ndim > 1 else each, results)


def _require_convergence(maxima: Maxima, margins: str, has_converged: np.ndarray) -> None:
    failed = maxima.names_where(~has_converged)
    require(
        has_converged.all(),
        f"The GEV fit failed for column {failed}: the likelihood has no maximum with shape > -1, "
        'as happens with few rows, heavy ties or a sharp upper bound. Use "rank" margins.'
        if margins == "gev"
        else f"The fit on the covariates failed for column {failed}, as happens with few rows or "
        "when most values are tied. Use fewer covariates or longer blocks.",
    )
