import itertools
import pickle

import jax
import literal
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import close
from scipy import stats

import jaxevc as evc

W = literal.awkward_points(0, 3)
NAMES = ("rhine", "main", "neckar")


def test_every_kind_of_input_gives_the_same_fit_and_keeps_names(maxima):
    expected = literal.estimate("ols", -np.log(stats.rankdata(maxima, axis=0) / 201), W)
    columns = dict(zip(NAMES, maxima.T, strict=True))
    frames = pd.DataFrame(columns), pd.DataFrame(columns, dtype="Float64"), pl.DataFrame(columns)
    for x in (maxima, maxima.tolist(), jax.numpy.asarray(maxima), *frames):
        close(evc.fit(x).pickands(W), np.clip(expected, W.max(1), 1))
    assert all(evc.fit(frame).names == NAMES for frame in frames)


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_with_labels_gaps_and_years(frame):
    with pytest.raises(ValueError, match="not numeric: site"):
        evc.fit(frame({"site": list("abcde"), "a": range(5), "b": range(5)}))
    with pytest.warns(evc.DataNotice, match="Dropped 1 incomplete row"):
        assert evc.fit(frame({"a": [1, 2, None, 4, 5], "b": range(5)})).n == 4
    with pytest.warns(evc.DataNotice, match="Year is being used as a variable"):
        evc.fit(frame({"Year": range(5), "b": range(5)}))


def test_masked_values_are_missing(maxima):
    with pytest.warns(evc.DataNotice, match="Dropped 1 "):
        evc.fit(np.ma.masked_equal(maxima, maxima[3, 1]))


def test_what_follows_from_a(maxima):
    fit = evc.fit(pd.DataFrame(maxima, columns=NAMES), "cfg")
    a = fit.pickands(W)
    close(fit.stdf(2.5 * W), 2.5 * a)
    close(fit.cdf(np.exp(-2.5 * W)), np.exp(-2.5 * a))
    close(fit.extremal_coefficient(), 3 * a[4])
    pairs = fit.pairwise_extremal_coefficients()
    for j, k in itertools.product(range(3), repeat=2):
        close(pairs[j, k], 1 if j == k else fit.extremal_coefficient([NAMES[j], k]))
    close(pairs[0, 2], 2 * literal.cfg(np.asarray(fit.y)[:, [0, 2]], np.array([0.5, 0.5])))
    with pytest.raises(ValueError, match="No column is named 'elbe'"):
        fit.extremal_coefficient(["elbe", "main"])


def test_the_copula_on_the_boundary_of_the_cube():
    model = evc.models.Logistic(r=2.0, dim=3)
    close(model.cdf([[1, 1, 1], [0, 0.5, 0.5], [0.3, 1, 1], [0, 0, 0]]), [1, 0, 0.3, 0])
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        model.cdf([0.5, 1.2, 0.5])
    with pytest.raises(ValueError, match="non-negative"):
        model.stdf([1, -1, 1])


@pytest.mark.parametrize("margins", ["rank", "gev"])
def test_comonotone_columns_give_the_lower_bound(maxima, margins):
    x = maxima[:, :1] * [1, 2, 700] + [0, 3, -5]
    close(evc.fit(x, margins=margins, clip=False).pickands(W), W.max(1), 1e-9)


def test_a_fit_is_a_pytree(maxima):
    samples = np.stack([maxima, maxima[:, ::-1]])
    fits = jax.jit(jax.vmap(lambda x: evc.fit(x, "cfg")))(samples)
    values = jax.jit(jax.vmap(lambda fit: fit.pickands(W)))(fits)
    close(values, np.stack([evc.fit(x, "cfg").pickands(W) for x in samples]))
    fit = evc.fit(maxima, "cfg")
    close(pickle.loads(pickle.dumps(fit)).pickands(W), values[0])
    with pytest.raises(AttributeError, match="immutable"):
        fit.method = "ols"


def test_clipping_is_optional(maxima):
    raw = evc.fit(maxima, "naive", "gumbel", clip=False).pickands(W)
    close(raw, literal.estimate("naive", np.exp(-maxima), W))
    assert abs(raw[0] - 1) > 1e-3
    close(evc.fit(maxima, "naive", "gumbel").pickands(W), np.clip(raw, W.max(1), 1))


@pytest.mark.slow
def test_counts_beyond_float32():
    with jax.enable_x64(False):
        x = np.random.default_rng(0).random((17_000_000, 2), np.float32).clip(1e-7)
        fit = evc.fit(x, "cfg", "uniform")
        assert (fit.pairwise_counts() == 17_000_000).all()
