"""From raw maxima to a fitted model."""

from collections.abc import Sequence

import jax

from .._base.arrays import ArrayLike, is_traced
from .._base.compilation import quickly, standard_promotion
from .._base.padding import can_pad
from .._base.table import default_names
from .._statistics.fitting.coordinates import coordinates, free_parameters
from .._statistics.fitting.estimation import ModelFit, Verdict, estimated_model
from .._statistics.margins.maxima import as_maxima
from .._statistics.margins.standardise import Margins, standardised
from .._statistics.models.model import Model
from .._statistics.sample import Sample

_WORK_A_TERM = 128  # of a whole search, for one row, pair and parameter
_PROBLEMS = {
    Verdict.BOUNDARY: "The likelihood of {model} is greatest on the boundary of {name}, so there "
    "is no estimate with a standard error. Independent or completely dependent variables do that, "
    "and so do data that a simpler family fits. "
    "Hold it there with fixed=, or choose another family.",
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
    fixed: Sequence[str] = (),
    incomplete: str = "drop",
    weights: ArrayLike = None,
    groups: ArrayLike = None,
    covariates: ArrayLike = None,
) -> ModelFit:
    """Fit the family of `model` by pairwise pseudo-likelihood, which for p = 2 is the full one.

    `model` gives the family and a start, and the values of the parameters named in `fixed`. The
    other arguments are those of `fit`. Standard errors allow for estimated margins and for the
    pairs' overlap. Where there is no proper optimum it raises an error, or is NaN under tracing.

    >>> result = evc.fit_model(maxima, evc.models.Logistic(r=2.0, dim=3))
    >>> bool(abs(result.model.r - 3) < 2 * result.stderr.r)
    True
    """
    maxima = as_maxima(x, incomplete, weights, groups, covariates)
    free = free_parameters(model, fixed, len(maxima.names))
    names = model.names if maxima.names == default_names(model.dim) else maxima.names
    unnamed = model._checked()._replaced(_names=default_names(model.dim))
    result, verdict, culprit = _estimated(standardised(maxima, margins), unnamed, free)
    if not is_traced(verdict) and (found := Verdict(int(verdict))) != Verdict.FOUND:
        labels = coordinates(model, free).labels
        raise ValueError(
            _PROBLEMS[found].format(model=type(model).__name__, name=labels[int(culprit)])
        )
    return result._replace(
        model=result.model._replaced(_names=names), stderr=result.stderr._replaced(_names=names)
    )


def _estimated(
    sample: Sample, model: Model, free: tuple[str, ...]
) -> tuple[ModelFit, jax.Array, jax.Array]:
    """Small jobs are compiled cheaply, and share their programs unless they have gaps."""
    pairs = model.dim * (model.dim - 1) // 2
    parameters = sum(x.size for name in free for x in jax.tree.leaves(getattr(model, name)))
    if not can_pad((sample, model), len(sample.y), _WORK_A_TERM * pairs * max(parameters, 1)):
        return estimated_model(sample, model, free=free)
    return quickly(estimated_model)(
        sample if sample.has_gaps else sample.padded(), model, free=free
    )
