"""The designs that every claim of coverage or level must hold on."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxevc.models import AsymmetricLogistic, Logistic


class Design(NamedTuple):
    model: object
    grain: float = 0  # values on the Gumbel scale are rounded to this
    floor: float = -jnp.inf  # and those below this are tied, like dry days

    def recorded(self, x):
        x = jnp.maximum(x, self.floor)
        return jnp.round(x / self.grain) * self.grain if self.grain else x

    def sample(self, key, n):
        return self.recorded(self.model.sample(key, n, "gumbel"))


def max_autoregressive(x, index):
    """Independent Gumbel rows (..., n, p), given that extremal index. The copula stays."""
    decay = np.log1p(-index) * np.arange(x.shape[-2])[:, None]
    return np.maximum.accumulate(x + np.log(index) - decay, -2) + decay


def designs(p, has_dry_days=False):
    """Dry days are for thresholds and tests. A fit to such maxima says that its limits fail."""
    every = {f"logistic r = {r:g}": Design(Logistic(r, p)) for r in (1.0, 1.05, 1.3, 2.0, 10.0)}
    for label, share in (("a tenth", 0.1), ("four fifths", 0.8)):
        model = AsymmetricLogistic([range(p)], [[share] * p], 10.0)
        every[f"strong in {label} of the rows"] = Design(model)
    if p > 2:
        halves = [range(2), range(2, p)]
        model = AsymmetricLogistic(halves, [[1.0] * len(half) for half in halves], 3.0)
        every["two clusters"] = Design(model)
    every["rounded"] = Design(Logistic(2.0, p), grain=0.1)
    if has_dry_days:
        every["60% dry"] = Design(Logistic(2.0, p), floor=0.672)
    return every
