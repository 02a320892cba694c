import jax
import literal
import numpy as np
import pytest
from helpers import KEY, close
from records import floods, frame, gumbels, lasting

import jaxevc as evc
from jaxevc._kernels.schedules import forced_schedule
from jaxevc.diagnostics import equal_dependence
from jaxevc.models import Logistic

X, Y = gumbels(40, seed=1), np.random.default_rng(0).gumbel(size=(40, 2))


@pytest.mark.parametrize("schedule", [None, "accelerator"])
def test_the_statistic_is_the_literal_difference(schedule):
    # With as many rows in both, the permutations' mean is 0.
    w = np.column_stack([np.arange(1, 9) / 9, np.arange(8, 0, -1) / 9])
    first, second = (np.log(literal.estimate("cfg", literal.ranked(x), w)) for x in (X, Y))
    with forced_schedule(schedule):
        result = equal_dependence(KEY, X, Y, 999)
    close(result.statistic, abs(first - second).max(), 0.01)
    assert result.p_value < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "paired"), [(30, True), pytest.param(300, False, marks=pytest.mark.slow)]
)
def test_level_and_power_under_vmap(n, paired):
    def rejected(r):
        x, y = (
            Logistic(2.5).sample(KEY, 300 * 30),
            Logistic(r).sample(jax.random.PRNGKey(1), 300 * n),
        )
        return (tests(x.reshape(300, 30, 2), y.reshape(300, n, 2) ** 3).p_value <= 0.05).mean()

    tests = jax.jit(jax.vmap(lambda x, y: equal_dependence(KEY, x, y, 99, paired=paired)))
    assert 0.015 < rejected(2.5) < 0.09 and rejected(1.2) > 0.6


def test_margins_and_the_order_of_named_columns_do_not_matter():
    x, y = frame(X, range(40)), frame(np.maximum(Y, X[::-1, :1] + [0, -1]), range(40))
    close(equal_dependence(KEY, x, np.exp(y[["b", "a"]]), 999), equal_dependence(KEY, x, y, 999))
    assert equal_dependence(KEY, x, x, 999).p_value > 0.9


@pytest.mark.slow
def test_paired_samples_lose_the_same_rows():
    x, y = np.vstack([[np.nan, 1], X, [1, 1]]), np.vstack([[1, 1], Y, [2, np.nan]])
    with pytest.warns(evc.DataNotice, match="2 incomplete rows from both"):
        close(
            equal_dependence(KEY, x, y, 99, paired=True),
            equal_dependence(KEY, X, Y, 99, paired=True),
        )


def test_notices_and_refusals():
    with pytest.warns(evc.DataNotice, match="rows of y depend on each other"):
        equal_dependence(KEY, X, lasting(Y, 0.1) + Y / 100, 999)
    with pytest.warns(evc.DataNotice, match="Heavy ties"):
        equal_dependence(KEY, X, Y.round(), 999)
    named = frame(floods())
    for other, options, message in (
        (np.ones((60, 3)), {}, "same columns"),
        (named.set_axis(["b", "c"], axis=1), {}, "same names"),
        (X, {"paired": True}, "as many rows"),
    ):
        with pytest.raises(ValueError, match=message):
            equal_dependence(KEY, named, other, **options)
