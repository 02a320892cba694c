"""Checks that stay true on ties, and notices that name the real cause."""

import jax
import numpy as np
import pytest
from helpers import KEY, close, numbers_in, warnings_in
from numpy.lib.stride_tricks import sliding_window_view
from records import DAILY, DAYS, frame, gumbels
from scipy.stats import rankdata

import jaxevc as evc
from jaxevc._base.notices import held_notices

SLIDING = sliding_window_view(DAILY[:1000], 20, 0).max(-1)
IS_EVENT = DAILY.max(1) > 4.3


def notices_of(function, *args, **options):
    with held_notices() as notices:
        function(*args, **options)
    return notices


@pytest.mark.slow
@pytest.mark.parametrize(("floor", "step"), [(-0.186, 1e-9), (0.367, 1e-9), (-0.186, 0.5)])
def test_one_dry_column_is_no_asymmetry(floor, step):
    x = np.array(evc.models.Logistic(3.0).sample(KEY, 150 * 500, "gumbel")).reshape(150, 500, 2)
    x = np.stack([np.maximum(x[..., 0], floor), np.round(x[..., 1] / step) * step], -1)
    test = jax.jit(jax.vmap(lambda key, x: evc.diagnostics.exchangeability(key, x, 59).p_value))
    assert np.mean(test(jax.random.split(KEY, 150), x) <= 0.05) < 0.09


@pytest.mark.slow
def test_goodness_of_fit_says_when_ties_bias_it():
    test, model = evc.diagnostics.goodness_of_fit, evc.models.Logistic(2.0)
    assert "too often" in notices_of(test, KEY, np.maximum(DAILY[:100], 0.7), model, 2)[0]
    assert not notices_of(test, KEY, np.maximum(DAILY[:100], [0.7, -np.inf]), model, 2)


def test_chi_bar_inside_a_tie_is_nan_and_beside_one_is_right():
    equal, levels = np.round(2 * DAILY[:2000, [0, 0]]) / 2, np.array([0.5, 0.7, 0.9])
    with pytest.warns(evc.DataNotice, match="NaN at 0.5, 0.7, where .* ties"):
        found = evc.diagnostics.chi_bar(equal, levels).estimate
    np.testing.assert_allclose(found, [np.nan, np.nan, 1], 1e-3)
    np.testing.assert_allclose(jax.jit(evc.diagnostics.chi_bar)(equal, levels).estimate, found)
    dry = np.maximum(np.random.default_rng(0).random((2000, 2)), 0.8)
    with pytest.warns(evc.DataNotice, match="NaN at 0.3, 0.7,"):
        assert abs(evc.diagnostics.chi_bar(dry, [0.3, 0.7, 0.85]).estimate[2]) < 0.1


def test_overlapping_blocks_are_named_and_groups_mend_them():
    shuffled = frame(SLIDING, DAYS[:981]).sample(frac=1, random_state=0)
    for x in (SLIDING, shuffled):
        (notice,) = notices_of(evc.fit, x)
        assert "overlapping blocks" in notice and "groups=" in notice and "80 consecutive" in notice
    assert "overlapping" in notices_of(evc.fit, np.maximum(DAILY[1:], DAILY[:-1]))[0]
    assert not notices_of(evc.fit, SLIDING, groups=np.arange(981) // 80)
    for other in (
        np.sort(DAILY[:99].round(1), 0)[:, [0, 0]],
        DAILY[:50].repeat(3, 0),
        DAILY.round(),
    ):
        assert "overlapping" not in "".join(notices_of(evc.fit, other))


def test_selected_rows_are_named_and_negative_dependence_is_not_taken_for_them():
    (notice,) = notices_of(evc.fit, DAILY[IS_EVENT])
    assert "look selected" in notice and "--threshold 0.5 --method empirical" in notice
    noise = np.random.default_rng(0).normal(size=(2, 1000))
    for rho in (-0.5, -0.9, -1):
        assert not notices_of(
            evc.fit, np.c_[noise[0], rho * noise[0] + (1 - rho**2) ** 0.5 * noise[1]]
        )


@pytest.mark.slow
def test_the_remedy_for_selected_rows_gives_the_truth(run):
    frame([20, 30] + DAILY * [5, 8])[IS_EVENT].to_csv("x.csv")
    printed = run("estimate", "x.csv", "--period", 100)
    assert printed.err.count("notice") == printed.err.count("look selected") == 1
    assert ["selected" in line for line in warnings_in(printed)] == [True]
    out = run("estimate", "x.csv", "--period", 100, "--threshold", 0.5, "--method", "empirical").out
    for truth, start in ((2**0.5, "a & b"), (72.5, "100 years")):
        _, lower, upper = numbers_in(out.split(start)[1])[:3]
        assert lower < truth < upper


def test_ranks_are_no_known_margins():
    u = rankdata(gumbels(80).round(1), axis=0) / 81
    for x, margins in ((u, "uniform"), (u.round(4), "uniform"), (-1 / np.log(u), "frechet")):
        (notice,) = notices_of(evc.fit, x, margins=margins)
        assert "are ranks" in notice and 'margins="rank"' in notice
    assert not notices_of(evc.fit, gumbels(80), margins="gumbel")


@pytest.mark.slow
@pytest.mark.parametrize("incomplete", ["drop", "available"])
def test_thinning_the_calm_rows_costs_nothing_above_the_threshold(incomplete):
    def answers(x, weights):
        fit = evc.fit_tail(x, 0.995, weights=weights, incomplete=incomplete)
        return fit.extremal_coefficient(), *fit.extremal_coefficient_interval()

    is_high = DAILY.max(1) > 3
    kept = is_high | (np.arange(len(DAILY)) % 25 == 0)
    x, weights, expected = (
        DAILY[kept],
        np.where(is_high, 1.0, 25)[kept],
        np.array(answers(DAILY, None)),
    )
    close(answers(x, weights), expected, 0.005)
    close(jax.jit(answers)(x, weights), expected, 0.005)
    with pytest.raises(ValueError, match="at least 10"):
        evc.fit_tail(x, 0.9999, weights=weights)


@pytest.mark.slow
def test_thinning_the_body_with_weights_does_not_move_return_levels():
    is_high = DAILY.max(1) > 3
    kept = is_high | (np.arange(len(DAILY)) % 25 == 0)
    with held_notices():
        thinned = evc.fit_risk(DAILY[kept], 0.99, weights=np.where(is_high, 1.0, 25)[kept])
        close(
            thinned.return_level(3000), np.array(evc.fit_risk(DAILY, 0.99).return_level(3000)), 0.05
        )
