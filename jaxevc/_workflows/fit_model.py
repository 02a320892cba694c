"""From raw maxima, or a series above a threshold, to a fitted model."""

from collections.abc import Sequence

import numpy as np

from .._base.arrays import ArrayLike, is_traced, standard_promotion
from .._base.notices import notify
from .._base.table import default_names, matching_columns
from .._base.validation import as_level
from .._preprocessing.observations import Incomplete, as_observations
from .._preprocessing.standardise import Margins, standardised
from .._preprocessing.threshold import above_threshold
from .._statistics.fitting.estimation import ModelFit, Verdict, estimated_model
from .._statistics.models.domains import Coordinates
from .._statistics.models.model import Model, free_parameters
from .preparation import notify_if_series
from .risks.record import Series

_BOUNDARY = (
    "The likelihood of {model} is greatest on the boundary of {name}. The fit stands there, and "
    "its standard error is NaN, as there is none."
)
_PROBLEMS = {
    Verdict.UNIDENTIFIED: "Pairs of these data cannot identify {name} of {model}: the likelihood "
    "is flat in it. Hold a parameter with fixed=, or choose a simpler family.",
    Verdict.UNFINISHED: "The fit of {model} did not converge in {name}. Start nearer the optimum, "
    "hold a parameter with fixed=, or choose a simpler family.",
}


@standard_promotion()
def fit_model(
    x: ArrayLike,
    model: Model,
    margins: Margins = "rank",
    *,
    threshold: ArrayLike | None = None,
    fixed: Sequence[str] = (),
    incomplete: Incomplete = "drop",
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
) -> ModelFit:
    """Fit the family of `model` by pairwise pseudo-likelihood, which for p = 2 is the full one.

    `model` gives the family and a start, and the values of the parameters named in `fixed`.
    Standard errors allow for estimated margins and for the pairs' overlap. A model with names meets
    the columns by name, and keeps its own order.

    An optimum on the boundary comes with a `DataNotice`, and with NaN for the standard errors that
    do not exist. Where there is no optimum it raises an error, or is NaN under tracing.

    Args:
        x: (n, p) maxima, or with a threshold a whole series, in any form that `fit` takes.
        model: the family, and where the search starts.
        margins, incomplete, weights, groups, covariates: as for `fit`.
        threshold: a probability level, such as 0.95. The likelihood is then censored there, and the
            data go by the rules of `fit_tail`.
        fixed: the names of parameters that keep their values in `model`.

    Raises:
        ValueError: if the search fails, or the pairs cannot identify a parameter.

    >>> result = evc.fit_model(maxima, evc.models.Logistic(r=2.0, dim=3))
    >>> bool(abs(result.model.r - 3) < 2 * result.stderr.r)
    True
    """
    data = as_observations(x, incomplete, weights, groups, covariates)
    free = free_parameters(model, fixed, len(data.names))
    columns = matching_columns(model.names, data.names)
    names = tuple(data.names[j] for j in columns)
    names = model.names if data.names == default_names(model.dim) else names
    if threshold is None:
        notify_if_series(Series.of(data).timeline)
        sample = standardised(data, margins)
    else:
        sample = above_threshold(data, margins, as_level(threshold, "threshold")).exceeding
    if list(columns) != sorted(columns):
        sample = sample.of_columns(np.array(columns))
    unnamed = model._checked()._replaced(_names=default_names(model.dim))
    result, verdict, is_loose = estimated_model(sample, unnamed, free=free)
    if not is_traced(verdict) and (found := Verdict(int(verdict))) != Verdict.FOUND:
        labels = Coordinates(model, free).labels
        labels = labels if found == Verdict.UNFINISHED else labels[np.asarray(is_loose)]
        words = {"model": type(model).__name__, "name": " and ".join(dict.fromkeys(labels))}
        if found != Verdict.BOUNDARY:
            raise ValueError(_PROBLEMS[found].format(**words))
        notify(_BOUNDARY.format(**words))
    fitted, stderr = (x._unbound()._replaced(_names=names) for x in (result.model, result.stderr))
    return result._replace(model=fitted, stderr=stderr)
