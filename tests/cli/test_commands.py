import io
import shutil

import literal
import numpy as np
import pandas as pd
import pytest
from helpers import EXAMPLES, KEY, close
from scipy import stats

import jaxevc as evc
from jaxevc._cli import output
from jaxevc._cli.main import main

FOX = EXAMPLES / "fox.csv"


def test_summary_and_table(run):
    printed = run("estimate", FOX, "--resolution", 10, "--out", "-", "--level", 0.9)
    table = pd.read_csv(io.StringIO(printed.out))
    assert list(table) == ["w_berlin", "w_wright", "A", "lower", "upper"]
    x, w = pd.read_csv(FOX)[["berlin", "wright"]], table.to_numpy()[:, :2]
    close(
        table.A,
        np.clip(literal.estimate("ols", -np.log(stats.rankdata(x, axis=0) / 34), w), w.max(1), 1),
    )
    close(table[["lower", "upper"]].T, np.array(evc.fit(x).interval(w, 0.9)))
    row = 2 * table.iloc[5]
    for text in (
        "Set aside  year",
        "33 of 33 rows",
        "90% interval",
        f"{row.A:.3f}  [{row.lower:.3f}, {row.upper:.3f}]",
    ):
        assert text in printed.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "described"), [("convex", "convex minorant"), ("project", "RMS distance")]
)
def test_shape_corrections(run, shape, described):
    assert (
        described
        in run("estimate", FOX, "--shape", shape, "--resolution", 10, "--out", "a.csv").out
    )
    table = pd.read_csv("a.csv")
    assert np.diff(table.A, 2).min() > -1e-12
    assert (table.lower <= table.A).all() and (table.upper >= table.A).all()


@pytest.mark.slow
def test_from_a_daily_series_to_a_picture(run, tmp_path):
    days = pd.date_range("2000-01-01", "2002-12-20", name="date")
    series = pd.DataFrame(1 / literal.dependent_sample(0, len(days), 6), days, list("abcdef"))
    series.iloc[5, 0] = -9999
    series.to_csv("daily.csv", sep=";", decimal=",")
    printed = run(
        "estimate",
        "daily.csv",
        "--block",
        "month",
        "--method",
        "cfg",
        "--missing",
        "-9999,-1",
        "--plot",
        "a.png",
        "--exceed",
        0.9,
    )
    for text in ("35 of 36 blocks", "needs 80%", "5 more, median", "return period"):
        assert text in printed.out
    maxima = series.resample("MS").max()[:-1]
    theta = 6 * literal.cfg(-np.log(stats.rankdata(maxima, axis=0) / 36), np.full(6, 1 / 6))
    assert f" {theta:.3f}  [" in printed.out and "2002-12" in printed.err
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_names_stay_text(run, tmp_path):
    pd.read_csv(FOX).set_axis(["year", "=1+1;=2", "\x1b[31mred"], axis=1).to_csv(
        "x.csv", index=False
    )
    printed = run("estimate", "x.csv", "--resolution", 10, "--out", "a.csv")
    assert "\x1b" not in printed.out + printed.err and r"\x1b[31mred" in printed.out
    assert (tmp_path / "a.csv").read_text().startswith(r'"w_=1+1;=2","w_\x1b[31mred"')


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "absent.csv: No such file"),
        (["fox.csv", "--out", "./fox.csv"], "never overwritten"),
        (["fox.csv", "--out", "link.csv"], "never overwritten"),
        (["fox.csv", "--out", "nowhere/a.csv"], "does not exist"),
        (["fox.csv", "--plot", "a.txt"], ".png"),
        (["fox.csv", "--columns", "berlin"], "at least two variables"),
        (["fox.csv", "--columns", "berlin,bonn"], "No column is named 'bonn'"),
        (["fox.csv", "--at", "0.5,0.6"], "unit simplex"),
        (["fox.csv", "--at", "1/3,1/3,1/3"], "wrong dimension"),
        (["fox.csv", "--resolution", "99999999"], "100,000,000 points"),
        (["fox.csv", "--margins", "uniform"], "outside the support"),
        (["fox.csv", "--block", "month"], "no months"),
        (["fox.csv", "--level", "95"], "between 0 and 1"),
        ([EXAMPLES / "sealevel.csv", "--incomplete", "raise"], "36 of 81 rows"),
    ],
)
def test_errors_are_one_line_and_leave_the_input_alone(run, tmp_path, words, message):
    shutil.copy(FOX, "fox.csv")
    (tmp_path / "link.csv").symlink_to("fox.csv")
    printed = run("estimate", *words, status=1)
    assert message in printed.err and printed.err.count("\n") == 1 and not printed.out
    assert (tmp_path / "fox.csv").read_bytes() == FOX.read_bytes()


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def rows():
        yield [1]
        raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        output.write_table(str(tmp_path / "a.csv"), ["x"], rows())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        ("--r 2 --dim 2", evc.models.Logistic(2, 2)),
        (
            "--model asymmetric-logistic --subset 1,2:0.3,0.9",
            evc.models.AsymmetricLogistic([(0, 1)], [(0.3, 0.9)], 3),
        ),
        ("--model husler-reiss --variogram 0,1;1,0", evc.models.HuslerReiss([[0, 1], [1, 0]])),
        (
            "--model spectral --atom 1/4,3/4:1 --atom 3/4,1/4:1",
            evc.models.Spectral([[0.25, 0.75], [0.75, 0.25]], [1, 1]),
        ),
    ],
)
def test_simulate_writes_the_models_sample(run, flags, model):
    sample = pd.read_csv(io.StringIO(run("simulate", "-n", 9, *flags.split()).out))
    close(sample, model.sample(KEY, 9))


def test_simulate_refuses_a_flag_that_would_be_ignored(run):
    assert "takes no --theta" in run("simulate", "--theta", 0.5, status=1).err
    assert (
        "needs --psi"
        in run("simulate", "--model", "cyclic-logistic", "--theta", 0, "--phi", 0, status=1).err
    )


def test_an_unknown_method_lists_every_one(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["estimate", str(FOX), "--method", "best"])
    message = capsys.readouterr().err
    assert all(name in message for name in (*literal.METHODS, "censored", "empirical"))
