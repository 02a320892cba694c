"""Return periods on records as they really are: what must not matter, and what must be named."""

import re

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import close, numbers_in
from records import (
    DAILY,
    DAYS,
    NOISE,
    SEASON,
    STORMS,
    YEARS,
    changed,
    floods,
    frame,
    lasting,
    uniforms,
)
from scipy import signal, stats

import jaxevc as evc
from jaxevc._base.notices import held_notices
from jaxevc._data.time.frequency import Timeline

FLOODS, CENTURY = frame(floods()), 36_524.25
POT = "--threshold", 0.95
RNG = np.random.default_rng(0)


@pytest.fixture
def estimate(run):
    def estimate(table, *words, status=0):
        table.to_csv("x.csv")
        return run(
            "estimate", "x.csv", *words, *["--no-checks"] * ("--level" not in words), status=status
        )

    return estimate


def line(printed, start):
    return numbers_in(
        next(x for x in printed.out.replace(",0", "0").splitlines() if x.startswith(start))
    )[-3:]


def answers(x, *arguments, **options):
    with held_notices():
        risk = evc.fit_risk(x, *arguments, **options)
        levels = np.array(risk.return_level(500.0))[:, np.argsort(risk.names)]
        return np.column_stack([levels, np.array(risk.probability(pd.Series({"a": 5, "b": 6})))])


SHORT = frame(STORMS + np.linspace(-1, 0, len(DAYS))[:, None]).iloc[:3000]


@pytest.mark.parametrize(
    "options",
    [
        "storms",
        pytest.param("trend", marks=pytest.mark.slow),
        pytest.param("available", marks=pytest.mark.slow),
    ],
)
def test_order_blanks_labels_and_units_do_not_matter(options):
    def of(x):
        extra = {
            "trend": {"covariates": x.index, "at": "1988-01-01"},
            "available": {
                "incomplete": "available",
                "groups": pd.Series(SHORT.index.to_period("Q").astype(str), SHORT.index),
            },
        }
        return answers(x, 0.95, separation="auto", **extra.get(options, {}))

    is_blank = (RNG.random(3000) < 0.03) | (abs(np.arange(3000) - 900) < 100)
    expected = of(kept := SHORT[~is_blank])
    for same in (kept.sample(frac=1, random_state=0), kept.reindex(SHORT.index), kept[["b", "a"]]):
        close(of(same) / expected, 1, 1e-4)
    close(of(kept * 1000 + 7)[:, :2], expected[:, :2] * 1000 + 7, 0.5)


@pytest.mark.slow
def test_order_and_blank_rows_do_not_matter_to_the_commands_periods(estimate):
    words = *POT, "--period", 10, "--event", "a=5,b=6"
    kept = SHORT[(RNG.random(3000) > 0.03) & (abs(np.arange(3000) - 900) > 400)]
    found = [
        [line(printed, start) for start in ("    a", "  at least one", "  all")]
        for x in (
            kept,
            kept.sample(frac=1, random_state=0),
            kept.reindex(SHORT.index),
            kept[["b", "a"]],
        )
        for printed in [estimate(x, *words)]
    ]
    assert found[1:] == found[:1] * 3


@pytest.mark.slow
@pytest.mark.parametrize("threshold", [None, 0.95])
@pytest.mark.parametrize("has_trend", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_gap_in_one_column_does_not_move_the_other(threshold, has_trend):
    x = DAILY[: 3000 if threshold else 120]
    rows, half = np.arange(len(x)), len(x) // 2

    def levels(x, rows):
        options = {"covariates": rows, "at": rows[-1]} if has_trend else {}
        with held_notices():
            risk = evc.fit_risk(
                x, threshold, incomplete="available", groups=rows // (half // 30), **options
            )
            return np.array(risk.return_level(500.0))

    late = levels(changed(x, slice(half), np.nan), rows)
    close(late[:, 1], levels(x, rows)[:, 1], 1e-5)
    close(late[:, 0] / levels(x[half:], rows[half:])[:, 0], 1, 0.005)


@pytest.mark.slow
def test_a_late_start(estimate):
    late = frame(changed(DAILY, DAYS.year < 2001, np.nan))
    assert line(estimate(late, *POT, "--period", 100, "--incomplete", "available"), "    a") == [
        8.5,
        7.6,
        11.1,
    ]


@pytest.mark.slow
def test_blank_rows_between_peaks_are_no_outages(estimate):
    printed = estimate(
        frame(np.where(DAILY.max(1, keepdims=True) > 4.5, DAILY, np.nan)),
        "--threshold",
        0.5,
        "--event",
        "8,8",
    )
    assert line(printed, "  at least one")[0] == 4.3 and "list of all the events" in printed.err


@pytest.mark.slow
def test_scattered_gaps_in_storms_get_a_notice_blank_or_absent(estimate):
    holes = frame(STORMS)[np.random.default_rng(1).random(len(DAYS)) > 0.3]
    printed = [
        estimate(x, *POT, "--event", "5,5", "--separation", 3) for x in (holes, holes.reindex(DAYS))
    ]
    assert all(re.search("Short gaps take (29|30|31)%", x.err) for x in printed)
    assert line(printed[0], "  at least one") == line(printed[1], "  at least one")


@pytest.mark.slow
def test_a_step_that_changes_is_refused_and_the_remedy_works(estimate):
    hours = pd.date_range("1981", "2020-12-31 23:00", freq="h", name="date")
    slow = signal.lfilter([0.6], [1, -0.8], NOISE @ [[1, 0.7], [0, 0.71]], axis=0)
    hourly = np.column_stack(
        [np.interp(np.arange(len(hours)) / 24, np.arange(len(DAYS)), x) for x in slow.T]
    )
    record = frame(np.exp(hourly / 2), hours)[(hours.hour == 0) | (hours.year > 2015)]
    words = *POT, "--period", 10
    assert "--block day" in estimate(record, *words, status=1).err
    close(line(estimate(record, *words, "--block", "day"), "    a")[1:], [5.1, 6.6], 0.15)
    with pytest.raises(ValueError, match="every day in one part and every hour"):
        evc.fit_risk(record, 0.95)


@pytest.mark.slow
def test_remembered_floods_are_named_and_not_blamed_on_a_trend(estimate):
    old = floods(200, seed=1)
    recalled = np.sort(np.argsort(-old[:, 0])[:4])
    record = frame(
        np.r_[old[recalled], floods()], pd.Index([*(1761 + recalled), *YEARS], name="year")
    )
    printed = estimate(record, "--period", 100, "--level", 0.95)
    assert "4 large values (1781, 1848, 1876, 1920) long before" in printed.err
    assert "--trend" not in printed.err + printed.out


@pytest.mark.parametrize("is_dated", [True, False])
def test_a_season_is_no_cluster(is_dated):
    def separation(x):
        peaks = evc.decluster(frame(x) if is_dated else x)
        return len(peaks) / len(evc.decluster(x, separation=0))

    assert separation(SEASON + NOISE) == 1
    assert separation(SEASON + lasting(DAILY, 0.25)) < 0.4


@pytest.mark.slow
def test_seasons_in_the_command(estimate):
    printed = estimate(frame(SEASON + NOISE), *POT, "--period", 100, "--level", 0.95)
    assert line(printed, "    a") == [5.2, 5.0, 5.7] and "--seasonal" not in printed.out
    assert "--months" in printed.out
    close(
        line(estimate(frame(SEASON + NOISE), *POT, "--period", 100, "--months", "DJF"), "    a")[0],
        5.2,
        0.3,
    )


@pytest.mark.slow
def test_a_lag_sets_the_separation_and_is_named():
    lagged = np.c_[DAILY[:3000, 0], np.roll(DAILY[:3000, 1], 3)]
    assert evc.fit_risk(lagged, 0.95, separation="auto").separation == 3
    with pytest.warns(evc.DataNotice, match="lag of 3 rows"):
        evc.fit_risk(lagged, 0.95)


def test_groups_do_not_silence_the_notice_of_clusters():
    with pytest.warns(evc.DataNotice, match="come in clusters"):
        evc.fit_risk(STORMS[:3000], 0.95, groups=np.arange(3000) // 100)


@pytest.mark.slow
def test_whole_degrees_in_float32():
    with jax.enable_x64(False), held_notices():
        risk = evc.fit_risk(np.round(25 + 4 * NOISE[:14600]), 0.95, separation=3)
        close(risk.return_level(CENTURY).value[0], 40.1, 0.06)


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("x", "named"),
    [
        (changed(floods(), 30, 10110), r"a has 10110 \(1991\).*(--missing 10110)"),
        (changed(floods(), [30, 41], 0), r"2 zeros \(1991, 2002\).*(--missing 0)"),
        (
            changed(floods(), [3, 9], [9000, 9500]),
            r"9000, 9500 \(1964, 1970\).*(--missing 9000,9500)",
        ),
    ],
)
def test_values_that_set_the_answer_are_named_and_the_remedy_works(estimate, x, named):
    remedy = re.search(named, estimate(frame(x), "--period", 100).err)[1].split()
    printed = estimate(frame(x), "--period", 100, *remedy)
    assert line(printed, "    a")[0] == pytest.approx(290, abs=10) and "Column" not in printed.err


@pytest.mark.slow
def test_a_cap_and_dry_years(estimate):
    said = estimate(frame(np.minimum(floods(), 170)), "--period", 100).err
    assert "a stops at 170 in 9 rows (1962" in said and not re.search("copies|finer", said)
    u = uniforms(60, seed=2)
    wet = stats.lognorm.ppf(np.clip((u - 0.25) / 0.75, 1e-9, 1), 0.8, scale=100)
    dry = frame(np.where(u < 0.25, 0, wet).round(1))
    said = estimate(dry, "--period", 100).err
    assert re.search("a is 0 in 12 of 60.*--threshold 0.5", said) and "copies" not in said
    _, lower, upper = line(estimate(dry, "--period", 100, "--threshold", 0.5), "    a")
    assert lower < stats.lognorm.isf(0.01 / 0.75, 0.8, scale=100) < upper


@pytest.mark.slow
def test_refusals_name_what_works(estimate):
    low = frame(
        np.maximum(stats.weibull_min.ppf(1 - uniforms(60, 2), 1.8, scale=3) - 0.8, 0).round(2)
    )
    said = estimate(low, "--minima", "--period", 10, status=1).err
    assert "stops at 0" in said and "--exceed in place of" in said and "rank" not in said
    assert "return period" in estimate(low, "--minima", "--exceed", 0.9).out
    wind = frame(stats.weibull_min.ppf(uniforms(len(DAYS), 5), 2, scale=4).round())
    assert re.search(
        "No threshold works.*--block year", estimate(wind, *POT, "--period", 100, status=1).err
    )
    assert line(estimate(wind, "--block", "year", "--period", 100), "    a")[0] == 12.7


@pytest.mark.slow
def test_labels_win_over_positions():
    risk, fit = evc.fit_risk(FLOODS), evc.fit(FLOODS)
    for labelled in (
        pd.Series({"b": 250, "a": 200}),
        {"b": 250, "a": 200},
        pd.DataFrame({"b": [250], "a": [200]}),
        pd.Series({"b": 250, "a": 200}).to_xarray(),
        pd.Series({"b": 250, "a": 200}).to_xarray().expand_dims("case", 1),
        next(pd.DataFrame({"b": [250], "a": [200]}).itertuples()),
        pd.DataFrame({"b": [250], "a": [200]}).to_records(index=False),
    ):
        close(np.ravel(risk.probability(labelled)), np.array(risk.probability([200, 250])))
    close(
        risk.probability({"a": 200, "b": 250}, ["b", "a"]).value, risk.probability([200, 250]).value
    )
    w = pd.Series({"b": 0.8, "a": 0.2})
    for call in (fit.pickands, fit.interval, fit.stdf, fit.cdf, fit.exceedance_probability):
        close(np.array(call(w)), np.array(call([0.2, 0.8])))
    with pytest.raises(ValueError, match="same names"):
        risk.probability(pd.Series({"b": 250, "c": 200}))
    weights = pd.Series(1.0 + np.arange(60) % 3, YEARS)
    close(evc.fit(FLOODS, weights=weights[::-1]).y, evc.fit(FLOODS, weights=weights.values).y)
    with pytest.raises(ValueError, match="index of weights"):
        evc.fit(FLOODS, weights=weights.set_axis(YEARS + 1))
    laws = {"b": stats.gumbel_r(101, 35), "a": stats.gumbel_r(100, 33)}
    close(
        evc.margins.from_cdfs(FLOODS, laws), evc.margins.from_cdfs(FLOODS, [laws["a"], laws["b"]])
    )


@pytest.mark.slow
def test_at_is_matched_to_the_covariates():
    covariates = pd.DataFrame({"year": YEARS, "index": NOISE[:60, 0]}, YEARS)
    for at in (
        pd.Series({"index": 0.5, "year": 2000}),
        pd.DataFrame({"index": [0.5], "year": [2000]}),
    ):
        close(evc.fit_risk(FLOODS, covariates=covariates[::-1], at=at).at, [2000, 0.5])
    years = YEARS.values.astype(str).astype("M8[Y]")
    assert "as of 2020-01-01" in repr(evc.fit_risk(FLOODS, covariates=years, at="2020"))
    with pytest.raises(ValueError, match="a date"):
        evc.fit_risk(
            FLOODS.values, covariates=pd.DataFrame({"date": years.astype("M8[s]")}), at=2020
        )
    with pytest.raises(ValueError, match="more, shorter groups"):
        evc.fit_risk(FLOODS, covariates=YEARS, at=2020, groups=np.arange(60) // 12)


@pytest.mark.slow
def test_several_curves_and_a_far_event():
    risk = evc.fit_risk(FLOODS)
    close(risk.return_curve([10, 100]).upper[1], risk.return_curve(100).upper, 1e-6)
    with pytest.warns(evc.DataNotice, match="A period of over a million times"):
        risk.probability([1e9, 18], event="all")


@pytest.mark.slow
def test_a_short_fast_series_is_neither_daily_nor_seasonal(estimate):
    times = pd.date_range("2020-01-15", periods=6720, freq="6min", name="time")
    printed = estimate(frame(lasting(DAILY[:6720], 0.01), times), "--level", 0.95)
    assert "a value every 6 minutes" in printed.err and "season" not in printed.out


def said_of(x, *arguments, **options):
    with held_notices() as notices:
        evc.fit_risk(x, *arguments, **options)
    return "\n".join(notices)


def test_stray_values_are_named_at_either_end():
    assert re.search(r"2 zeros \(1964, 1968\)", said_of(frame(changed(floods() - 400, [3, 7], 0))))
    assert "a has 1.04 (1964)" in said_of(frame(changed(floods(seed=5), 3, 1.04)))


@pytest.mark.slow
def test_zeros_among_minima_are_no_cap(estimate):
    low = frame(changed(400 - floods(), [3, 7, 9], 0))
    assert "--missing 0" in estimate(low, "--minima", "--period", 100).err
    found = line(estimate(low, "--minima", "--period", 100, "--missing", 0), "    a")
    assert found[1] < 400 - 275 < found[2]


@pytest.mark.slow
def test_remembered_floods_of_one_column_alone():
    x = changed(floods(110), slice(50), np.nan)
    x[[3, 20, 31], 0] = 330, 290, 280
    said = said_of(frame(x, pd.Index(range(1911, 2021), name="year")), incomplete="available")
    assert "Column a has 3 large values (1914, 1931, 1942)" in said and "--trend" not in said


def test_a_series_that_starts_as_a_list_of_peaks_or_lacks_a_date():
    def said(x):
        with held_notices() as notices:
            Timeline(x.values, np.ones(len(x), bool)).require_one_step()
        return "".join(notices)

    is_peak = DAILY.max(1) > 4.5
    assert "scattered rows from about 1981" in said(DAYS[is_peak | (DAYS.year > 2010)])
    assert "scattered rows from about 199" in said(DAYS[is_peak | (DAYS.year <= 1990)])
    assert "missing in 1 row" in said(DAYS.where(DAYS[7] != DAYS))
    for is_kept in (is_peak, STORMS.max(1) > 2, DAILY[:, 0] > 0.4, abs(DAYS.year - 2000) > 8):
        assert not said(DAYS[is_kept])


def test_the_rate_of_a_list_of_events_and_of_repeated_dates():
    def rate(x):
        with held_notices() as notices:
            return Timeline(x.values, np.ones(len(x), bool)).rows_a_year(), "".join(notices)

    peaks = DAYS[DAILY.max(1) > 4.5]
    assert rate(peaks) == (pytest.approx(len(peaks) / 40, rel=0.03), "")
    found, said = rate(kept := peaks[abs(peaks.year - 1997) > 7])
    assert found == pytest.approx(len(kept) / 25, rel=0.05) and "taken as an outage" in said
    assert "list of all the events" in rate(DAYS[DAILY[:, 0] > 1])[1]
    assert rate(DAYS.append(DAYS[:2922])) == (pytest.approx(1.2 * 365.25, rel=0.001), "")


@pytest.mark.slow
def test_below_the_threshold_nothing_was_declustered():
    risk = evc.fit_risk(STORMS[:3000], 0.95, separation=3)
    for ask in (lambda: risk.return_level(10), lambda: risk.probability([1, 5])):
        with pytest.warns(evc.DataNotice, match="not reach its threshold"):
            ask()
    with held_notices() as notices:
        risk.probability([1, 5], event="all")
        risk.return_level(200)
        evc.fit_risk(DAILY[:3000], 0.95).return_level(10)
    assert not notices


@pytest.mark.slow
def test_the_command_takes_the_auto_that_a_refusal_names(estimate):
    words = frame(STORMS), *POT, "--period", 10
    assert '"auto"' in estimate(*words, "--separation", 2000, status=1).err
    assert estimate(*words, "--separation", "auto").out == estimate(*words).out


def at_suggested_threshold(x, threshold, separation):
    with held_notices():
        with pytest.raises(ValueError, match=r"A threshold of [\d.]+ works\.$") as caught:
            evc.fit_risk(x, threshold, separation=separation)
        suggested = numbers_in(str(caught.value))[-1]
        return suggested, evc.fit_risk(x, suggested, separation=separation).return_level(500)[1:]


@pytest.mark.slow
def test_limits_hold_at_a_suggested_threshold():
    samples = np.random.default_rng(0).gumbel(size=(100, 3000, 2))
    lower, upper = np.stack([at_suggested_threshold(x, 0.9999, 3)[1] for x in samples], 1)
    assert np.mean((lower < np.log(500)) & (np.log(500) < upper)) >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "threshold", "separation"), [(400, 0.9999, 3), (3000, 0.9999, 20), (3000, 0.996, 3)]
)
def test_a_suggested_threshold_also_gives_return_levels(estimate, n, threshold, separation):
    x = np.random.default_rng(0).gumbel(size=(3400, 2))
    x = frame(x[:400] if n == 400 else x[400:], DAYS[:n])
    suggested, limits = at_suggested_threshold(x, threshold, separation)
    assert np.isfinite(limits).all()
    flags = "--threshold", threshold, "--separation", separation, "--period", 2
    assert f"A threshold of {suggested} works." in estimate(x, *flags, status=1).err


@pytest.mark.slow
def test_no_threshold_is_suggested_where_the_separation_leaves_too_few_clusters():
    with pytest.raises(ValueError, match=r"No threshold from 0\.8 up gives return levels"):
        evc.fit_risk(np.random.default_rng(0).gumbel(size=(400, 2)), 0.9999, separation=50)


def test_two_columns_that_never_meet_are_not_told_to_leave_one_out():
    x = floods().copy()
    x[::2, 0], x[1::2, 1] = np.nan, np.nan
    with pytest.raises(ValueError, match="recorded at the same times") as caught:
        evc.fit_risk(x)
    assert "Leave out" not in str(caught.value)


@pytest.mark.slow
def test_columns_whose_times_alternate_are_sent_to_block_maxima(estimate):
    x = np.array(DAILY)
    x[::2, 0], x[1::2, 1] = np.nan, np.nan
    assert "--block year" in estimate(frame(x), *POT, status=1).err
    assert "40 of 40 blocks" in estimate(frame(x), "--block", "year").out
