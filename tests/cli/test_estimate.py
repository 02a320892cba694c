"""`jaxevc estimate` on real kinds of records, and what it says about their assumptions."""

import io
import os
import runpy
import subprocess
import sys

import jax
import literal
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, KEY, close, gumbel_maxima, numbers_in, warnings_in, write

import jaxevc as evc
from jaxevc._cli import cache_folder
from jaxevc._io.sites import read_sites

RNG = np.random.default_rng(0)
MONTHS = pd.date_range("1990-01-01", periods=120, freq="MS", name="date")
DAYS = pd.date_range("2000-01-01", "2009-12-31", name="date")
NOISE = RNG.gumbel(size=(120, 2))


@pytest.mark.slow_but_first
@pytest.mark.parametrize(
    ("values", "index", "flags", "remedy"),
    [
        (NOISE + np.linspace(0, 4, 120)[:, None], MONTHS, [], "--trend"),
        (
            NOISE + 2 * np.cos(MONTHS.month.to_numpy() * np.pi / 6)[:, None],
            MONTHS,
            [],
            "--seasonal",
        ),
        (
            np.exp(RNG.normal(0, 0.01, (len(DAYS), 2)).cumsum(0)),
            DAYS,
            ["--block", "month"],
            "--returns",
        ),
    ],
    ids=["trend", "season", "prices"],
)
def test_a_warning_names_the_flag_that_mends_it(run, values, index, flags, remedy):
    assert any(
        remedy in line for line in warnings_in(run("estimate", write(values, index), *flags))
    )
    mended = run("estimate", "x.csv", *flags, remedy)
    assert not warnings_in(mended) and ", 2.000]" in mended.out
    assert ("those of a given time" in mended.out) == (remedy != "--returns")


@pytest.mark.slow
def test_warnings_that_concern_the_copula_or_the_margins(run):
    clayton = np.log(RNG.gamma(0.5, size=(120, 1)) / RNG.exponential(size=(120, 2)))
    assert "extreme-value copula" in warnings_in(run("estimate", write(clayton)))[0]
    assert "s0 & s1 are negatively" in warnings_in(run("estimate", write(clayton * [1, -1])))[0]
    assert (
        "--margins rank"
        in warnings_in(run("estimate", write(NOISE + 9), "--margins", "frechet"))[0]
    )
    assert "Warning" not in run("estimate", write(clayton), "--no-checks").out


def test_rows_sorted_by_a_variable_are_no_trend(run):
    order = np.argsort(NOISE[:, 0])
    for index in (
        None,
        MONTHS[order],
        pd.Index(np.repeat(np.arange(1990, 2000), 12)[order], name="year"),
    ):
        printed = run("estimate", write(NOISE[order], index))
        assert not warnings_in(printed) and printed.out.count("nothing found") == 1


@pytest.mark.slow
def test_a_threshold_groups_the_rows_and_sees_dependence_fade(run):
    x = RNG.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], len(DAYS))
    printed = run("estimate", write(x, DAYS), "--threshold", 0.7, "--exceed", 0.999)
    theta = 2 * literal.censored(literal.ranked(x), np.full(2, 0.5), 0.7)
    for text in (f" {theta:.3f}  [", "41, by quarter", " years [", "Warning: dependence fades"):
        assert text in printed.out
    assert "works" in run("estimate", "x.csv", "--threshold", 0.9999, status=1).err
    printed = run("estimate", "x.csv", "--threshold", 0.9, "--model", "logistic", "--no-checks")
    assert "by censored pairwise likelihood" in printed.out


@pytest.mark.slow
def test_pairs_of_stations_with_gaps(run, tmp_path):
    x, names = gumbel_maxima(0, 120, 3), ["=cmd", "Würzburg", "c"]
    spans = slice(0, 50), slice(20, 120), slice(60, 120)
    for name, column, span in zip(names, x.T, spans, strict=True):
        write(column[span], MONTHS[span], f"{name}.csv")
    files = [f"{name}.csv" for name in names]
    assert "--incomplete available" in run("estimate", *files, status=1).err
    printed = run(
        "estimate",
        *files,
        "--incomplete",
        "available",
        "--pairs",
        "p.csv",
        "--plot",
        "p.png",
        "--no-checks",
    )
    pairs = pd.read_csv("p.csv")
    assert list(pairs) == ["first", "second", "n", "coefficient", "lower", "upper"]
    assert pairs.iloc[:, :3].to_numpy().tolist() == [
        ["'=cmd", "Würzburg", 30],
        ["'=cmd", "c", 0],
        ["Würzburg", "c", 60],
    ]
    alone = evc.fit(x[60:, 1:])
    close(
        pairs.iloc[2, 3:].astype(float),
        [alone.extremal_coefficient(), *alone.extremal_coefficient_interval()],
        1e-10,
    )
    assert pairs.iloc[1, 3:].isna().all()
    assert "n = 60" in printed.out
    assert (tmp_path / "p.png").exists()


@pytest.mark.slow
def test_from_sites_to_a_simulation_and_back_to_the_model(run, tmp_path):
    (tmp_path / "sites.csv").write_text("name,lon,lat\nA,0,60\nB,2,60\nC,0,61\nD,5,62\n")
    run(
        "simulate",
        "--model",
        "brown-resnick",
        "--sites",
        "sites.csv",
        "--range",
        111.2,
        "-n",
        120,
        "--out",
        "x.csv",
    )
    printed = run(
        "estimate",
        "x.csv",
        "--model",
        "logistic,brown-resnick",
        "--sites",
        "sites.csv",
        "--plot",
        "a.png",
        "--no-checks",
    )
    best, second = printed.out.split("parameters (standard errors)\n")[1].splitlines()
    _, _, fitted_range, error, *_ = numbers_in(best)
    assert "brown-resnick" in best
    assert "logistic" in second
    assert abs(fitted_range - 111.2) < 3 * error < 100


def test_at_60_degrees_north_two_degrees_of_longitude_are_one_of_latitude(tmp_path):
    (tmp_path / "sites.csv").write_text("name,lon,lat\nA,0,60\nB,2,60\nC,0,61\n")
    points = read_sites(tmp_path / "sites.csv").coordinates
    close(np.linalg.norm(points[1:] - points[0], axis=1), 111.2, 0.05)


@pytest.mark.slow
def test_simulate_draws_what_the_model_draws(run):
    sample = pd.read_csv(
        io.StringIO(run("simulate", "--model", "extremal-t", "--correlation", 0.5, "-n", 9).out)
    )
    close(sample, evc.models.ExtremalT(0.5, 4.0).sample(KEY, 9))


@pytest.mark.slow
def test_utf8_under_any_locale_and_a_truncated_cache_entry_is_mended(tmp_path, monkeypatch):
    monkeypatch.delenv("TF_CPP_MIN_LOG_LEVEL", raising=False)  # importing JAX here has set it
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    (tmp_path / "x.csv").write_bytes(
        (EXAMPLES / "fox.csv").read_bytes().replace(b"berlin", "Würzburg".encode())
    )
    locale = {
        "LC_ALL": "C",
        "PYTHONUTF8": "0",
        "PYTHONCOERCECLOCALE": "0",
        "XDG_CACHE_HOME": str(tmp_path),
    }
    command = [
        sys.executable,
        "-m",
        "jaxevc",
        "estimate",
        tmp_path / "x.csv",
        "--no-checks",
        "--columns",
        "Würzburg,wright",
    ]
    first = subprocess.run(command, env=os.environ | locale, capture_output=True, check=True)
    entry = max((tmp_path / "jaxevc").iterdir(), key=lambda x: x.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    second = subprocess.run(command, env=os.environ | locale, capture_output=True, check=True)
    assert "Würzburg & wright" in first.stdout.decode() and second.stdout == first.stdout
    assert not second.stderr and entry.stat().st_size > 100


def test_the_cache_is_bounded_and_private(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(cache_folder, "MOST_CACHE_BYTES", 250)
    folder = cache_folder.own_cache()
    (folder / "autotuning").mkdir()
    for age, name in enumerate(["0", "1", "2", "autotuning/3"]):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (1e9 - age, 1e9 - age))
    assert sorted(x.name for x in cache_folder.own_cache().rglob("[0-9]")) == ["0", "1"]
    folder.chmod(0o777)
    with pytest.warns(evc.DataNotice, match="Other users can write"):
        assert cache_folder.own_cache() is None


@pytest.mark.cpu
def test_an_accelerator_without_float64_hands_over_to_the_cpu(run, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    try:
        assert "1.389" in run("estimate", EXAMPLES / "fox.csv", "--no-checks").out
        assert jax.config.jax_default_device.platform == "cpu"
    finally:
        jax.config.update("jax_default_device", None)


@pytest.mark.slow
def test_the_worked_example_from_station_files_to_a_picture(run, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["", "gauges"])
    runpy.run_path(str(EXAMPLES / "make_gauges.py"))
    page = (EXAMPLES.parent / "docs" / "files.md").read_text()
    flags = page.split("jaxevc estimate gauges/*")[1].splitlines()[0].split()
    printed = run("estimate", *sorted((tmp_path / "gauges").iterdir()), *flags)
    assert "5: alder, birch, cedar, elm, fir" in printed.out and "for 1 pair" in printed.out
    assert not warnings_in(printed) and (tmp_path / "network.png").exists()
