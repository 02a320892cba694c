"""Series that are reduced as they are read, and the programs that the command keeps."""

import contextlib
import functools
import pickle

import dask.array
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import EXAMPLES, close, gumbel_maxima, slope, write

import jaxevc as evc
from jaxevc._base import programs
from jaxevc._base.arrays import standard_promotion
from jaxevc._cli import export_cache
from jaxevc._preprocessing.order_statistics import TopK
from jaxevc._statistics.margins.quantile_regression import tail_fit
from jaxevc._workflows.maps import reading

N = 3000
DAYS = pd.date_range("2001", periods=N)
WAVES = evc.time_covariates(DAYS, trend=False, seasonal=True)
X = gumbel_maxima(0, N, 2)
SEASONAL = 3 * WAVES[:, :1] + np.exp(0.4 * WAVES[:, 1:2]) * X


def test_the_rest_is_ranked_only_when_asked_for_and_as_it_was():
    x = X.copy()
    tail = evc.fit_tail(x, 0.95)
    theta, x[:] = tail.extremal_coefficient(), 0
    assert "_sample" not in vars(tail) and tail.n == N
    close(tail.y, evc.margins.rank(X))
    close(pickle.loads(pickle.dumps(tail)).extremal_coefficient(), theta)


def test_tops_are_the_same_merged_or_from_a_device():
    groups, is_used = np.arange(N) // 100, np.arange(N) % 7 > 0
    x = np.where(is_used, X.T, np.nan)[None]
    parts = [TopK.of(x[..., i], i, 240, groups) for i in np.array_split(np.arange(N), 9)]
    for tops in (TopK.merged(parts, 240), TopK.on_device(jnp.asarray(X), is_used, 240, groups)):
        close(np.sort(tops.values)[0], np.sort(X[is_used].T)[:, -240:])
        close(np.take_along_axis(X.T, tops.rows[0], 1), tops.values[0])
        close(tops.counts[0], np.bincount(groups[is_used]))


@pytest.mark.slow
def test_a_moving_threshold_on_its_highest_rows_is_that_on_all():
    design, mass = np.vstack([np.ones(N), WAVES.T]), np.full(N, 1 / N)
    solve = jax.jit(standard_promotion()(tail_fit), static_argnums=4)
    x = SEASONAL[:, 0] - np.quantile(SEASONAL[:, 0], 0.95)
    (few, has_converged), (every, _) = (solve(x, design, mass, 0.05, most) for most in (200, None))
    close(few, every, 1e-6)
    assert has_converged and np.mean(x > few[:5] @ design) == pytest.approx(0.05, rel=0.05)

    def total(x):
        return solve(x, design, mass, 0.05, 200)[0].sum()

    close(jax.jvp(total, (x,), (np.sin(x),))[1], slope(total, x, np.sin(x), 1e-4), 1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Dropped incomplete rows")
def test_a_seasonal_map_is_the_fit_to_each_cell():
    dry = np.where(np.quantile(SEASONAL, 0.85) < SEASONAL, SEASONAL, 0)
    x = np.stack([SEASONAL, np.where(np.arange(N)[:, None] < 200, np.nan, SEASONAL), dry, 0 * X], 1)
    data = xr.Dataset(
        {k: (("time", "cell"), x[..., j]) for j, k in enumerate("ab")}, {"time": DAYS}
    )
    with pytest.warns(evc.DataNotice, match="1 constant; 1 threshold inside ties"):
        result = evc.fit_map(data, threshold=0.95, seasonal=True, groups=100)
    for cell, rows in enumerate((slice(None), slice(200, None))):
        groups = np.arange(N)[rows] // 100
        fit = evc.fit_tail(SEASONAL[rows], 0.95, covariates=WAVES[rows], groups=groups)
        expected = [fit.extremal_coefficient(), *fit.extremal_coefficient_interval()]
        close(result.isel(cell=cell).to_dataarray()[:3], expected, 1e-9)
        close(result.stderr[cell], 2 * fit.stderr([0.5, 0.5]), 1e-9)
    with pytest.raises(ValueError, match="ties"):
        evc.fit_tail(dry, 0.95, covariates=WAVES)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"block": "month"}, {"threshold": 0.95}])
def test_each_chunk_is_read_once(options, monkeypatch):
    x, reads = gumbel_maxima(1, 6 * N, 2).T.reshape(2, N, 6), []

    def counted(chunk):
        reads.append(chunk[0, 0])
        return chunk

    def dataset(x):
        variables = {name: (("time", "cell"), each) for name, each in zip("ab", x, strict=True)}
        return xr.Dataset(variables, {"time": DAYS})

    lazy = [dask.array.from_array(each, (100, 6)).map_blocks(counted, meta=each[:0]) for each in x]
    monkeypatch.setattr(reading, "_READ_VALUES", 1000)
    with pytest.warns(evc.DataNotice) if "block" in options else contextlib.nullcontext():
        result, expected = (evc.fit_map(dataset(each), **options) for each in (lazy, x))
    close(result.compute().to_dataarray(), expected.to_dataarray())
    assert len(reads) == len(set(reads)) == 60


@pytest.mark.slow
@pytest.mark.versions
def test_a_second_run_on_another_file_traces_nothing(run, monkeypatch):
    words = "--event", "6,20", "--period", 100
    run("estimate", EXAMPLES / "fox.csv", *words)
    monkeypatch.setattr(export_cache, "_exported", None)
    monkeypatch.setattr(programs, "_size_of", None)
    x = gumbel_maxima(0, 47, 2) * [1, 3] + [4, 12]
    out = run("estimate", write(x, pd.Index(range(1950, 1997), name="year")), *words).out
    assert "max-stability" in out and "at least one" in out


def test_the_command_goes_on_if_an_export_fails(run, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(jax.export, "export", None)
    assert "1.389" in run("estimate", EXAMPLES / "fox.csv", "--no-checks").out


@pytest.mark.slow
@pytest.mark.versions
def test_a_stale_damaged_or_foreign_program_is_never_run(tmp_path, monkeypatch):
    (source := tmp_path / "source").mkdir()
    (source / "module.py").write_text("1")
    monkeypatch.setattr(export_cache, "_PACKAGE", source)

    @functools.partial(jax.jit, static_argnames="factor")
    def scaled(key, x, *, factor):
        return {"x": factor * x + jax.random.uniform(key, dtype=x.dtype)}

    def is_made_anew(factor=2, x=np.ones(3)):  # noqa: B008
        made, args = [], (jax.random.key(0), x)

        def jitted():
            made.append(1)
            return functools.partial(scaled, factor=factor), True

        keeper = export_cache.ExportCache(tmp_path)
        program = keeper(scaled, args, {"factor": factor}, jitted)
        close(program(*args)["x"], scaled(*args, factor=factor)["x"])
        return bool(made)

    assert is_made_anew() and not is_made_anew()
    (first,) = tmp_path.glob("*.program")
    assert is_made_anew(factor=3)
    (second,) = set(tmp_path.glob("*.program")) - {first}
    whole = first.read_bytes()
    for content in (second.read_bytes(), whole[:-1], whole[:99] + b"!" + whole[100:], b""):
        first.write_bytes(content)
        assert is_made_anew() and not is_made_anew()
    assert is_made_anew(x=np.ones(4)) and is_made_anew(x=np.ones(3, "float32"))
    with jax.threefry_partitionable(False):
        assert is_made_anew()
    (source / "module.py").write_text("2")
    assert is_made_anew()
    monkeypatch.setattr(jax, "__version__", "99")
    assert is_made_anew()
