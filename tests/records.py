"""Invented records, in forms that people really hold."""

import numpy as np
import pandas as pd
from scipy import stats

YEARS = pd.Index(np.arange(1961, 2021), name="year")
DAYS = pd.date_range("1981", "2020-12-31", name="date")
NOISE = np.random.default_rng(2).normal(size=(len(DAYS), 2))
SEASON = 2 * np.cos(2 * np.pi * DAYS.day_of_year.values / 365.25)[:, None]


def gumbels(*shape, seed=0):
    """(..., 2): Gumbel margins and logistic dependence, with an extremal coefficient of 1.414."""
    rng = np.random.default_rng(seed)
    shared = 0.5 / rng.normal(size=(*shape, 1)) ** 2
    return 0.5 * np.log(shared / rng.exponential(size=(*shape, 2)))


def uniforms(n, seed=0):
    return np.exp(-np.exp(-gumbels(n, seed=seed)))


def floods(n=60, seed=0):
    """The true 100-year level is 275."""
    return stats.genextreme.ppf(uniforms(n, seed), -0.1, 100, 30).round(1)


def lasting(x, index):
    """Max-autoregressive, with that extremal index."""
    decay = np.log1p(-index) * np.arange(len(x))[:, None]
    return np.maximum.accumulate(x + np.log(index) - decay) + decay


def frame(x, index=None):
    index = {len(YEARS): YEARS, len(DAYS): DAYS}[len(x)] if index is None else index
    return pd.DataFrame(x, index, ["a", "b"]).round(3)


def changed(x, rows, value):
    x = x.copy()
    x[rows, 0] = value
    return x


DAILY = gumbels(len(DAYS), seed=3)
STORMS = lasting(DAILY, 0.25)
