"""The clusters that `fit_risk` counts, and the pictures of its margins."""

import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, close
from matplotlib.figure import Figure
from records import DAYS, STORMS, changed, floods, frame

import jaxevc as evc
from jaxevc._base.notices import held_notices

SERIES = frame(STORMS).iloc[:3000]


def test_one_column_is_evds():
    # evd 2.3-6.1: clusters(fox[, 1], u = 5, r = 2, cmax = TRUE).
    x = evc.read_table(EXAMPLES / "fox.csv").values[:, 0]
    peaks = evc.decluster(x, 0.7, 2)
    assert peaks.values[:, 0].tolist() == [6.05, 6.62, 6.19, 5.08, 6.90] and peaks.dates is None


def test_they_are_the_clusters_that_a_risk_counts():
    risk, peaks = evc.fit_risk(SERIES, 0.95, separation=3), evc.decluster(SERIES[::-1], 0.95, 3)
    thresholds, clusters, last = np.asarray(risk.margins.threshold), [], -9
    for i in np.flatnonzero((thresholds < SERIES).any(axis=1)):
        clusters += [[i, i]] * int(i - last > 3)
        clusters[-1][1] = last = i
    close(peaks.values, [SERIES[first : end + 1].max() for first, end in clusters], 0)
    firsts = np.array(clusters)[:, 0]
    assert (peaks.dates == DAYS[firsts]).all() and (peaks.rows == 2999 - firsts).all()
    close((peaks.values > thresholds).sum(0) / 3000, risk.margins.rate)
    assert peaks.columns == ("a", "b") and evc.block_maxima(SERIES, 100).rows is None


def test_gaps_and_few_exceedances():
    x = np.zeros((30, 2)) + np.arange(30)[:, None] / 100
    x[[4, 6, 20], 0], x[[4, 5, 6], 1] = [5, 7, 6], np.nan
    peaks = evc.decluster(x, 0.9, 2, incomplete="available")
    np.testing.assert_equal(peaks.values, [[7, np.nan], [6, 0.2], [0.29, 0.29]])
    with pytest.warns(evc.DataNotice, match="Dropped 3"):
        assert evc.decluster(x, 0.96, 2).rows.tolist() == [20, 29]


@pytest.mark.slow
def test_the_command_writes_the_peaks_and_draws_the_margins(run, tmp_path):
    (-SERIES.rename(columns={"b": "=b"})).to_csv("x.csv")
    words = "estimate", "x.csv", "--minima", "--no-checks", "--threshold", 0.95, "--separation", 3
    run(*words, "--peaks", "peaks.csv", "--period", 10, "--plot-margins", "margins.png")
    table, peaks = pd.read_csv("peaks.csv", parse_dates=[0, 1]), evc.decluster(SERIES, 0.95, 3)
    assert list(table) == ["date", "last_date", "length", "a", "'=b"]
    close(table.iloc[:, 3:].astype(float), -peaks.values)
    assert (
        (table.last_date - table.date).dt.days + 1 == table.length
    ).all() and table.length.max() > 5
    assert (tmp_path / "margins.png").stat().st_size > 10_000
    assert "add --threshold" in run("estimate", "x.csv", "--peaks", "p.csv", status=1).err
    assert "add --period" in run("estimate", "x.csv", "--plot-margins", "m.png", status=1).err


@pytest.mark.slow
def test_the_return_level_plot_of_maxima():
    x = changed(floods(), slice(10), np.nan)
    risk = evc.fit_risk(x, incomplete="available")
    first, second = evc.plot.return_level(risk, Figure().subplots(1, 2), unit="$years$")
    for ax, column in ((first, x[10:, 0]), (second, x[:, 1])):
        expected = (len(column) + 1) / np.arange(1, len(column) + 1), np.sort(column)[::-1]
        close(ax.collections[1].get_offsets().T, expected, 1e-8)
    periods, levels = second.lines[0].get_data()
    with held_notices():
        close(levels, risk.return_level(periods).value[:, 1])
    assert second.get_xscale() == "log" and not second.xaxis.label.get_parse_math()
    with pytest.raises(ValueError, match="one axes for each"):
        evc.plot.return_level(risk, first)


@pytest.mark.slow
def test_the_return_level_plot_of_clusters():
    risk, peaks = (
        evc.fit_risk(SERIES, 0.95, separation=3),
        evc.decluster(SERIES, 0.95, 3).values[:, 1],
    )
    (ax,) = evc.plot.return_level(risk, Figure().subplots(), columns="b")
    above = np.sort(peaks[peaks > risk.margins.threshold[1]])[::-1]
    close(ax.collections[1].get_offsets().T, [3001 / np.arange(1, len(above) + 1), above], 1e-8)
