"""What is compiled, what is kept, and that it is right at the settings that users have."""

import logging
import os
import subprocess
import sys

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
import pytest
from helpers import KEY, ROOT, close
from jax.tree_util import Partial

import jaxevc as evc
from jaxevc._base import jit, programs, versions
from jaxevc.models import Logistic

W = np.array([[0.5, 0.5]])


def fresh_process(*words):
    own = {k: x for k, x in os.environ.items() if not k.startswith(("JAX_", "XLA_"))}
    done = subprocess.run([sys.executable, *words], env=own, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.versions
@pytest.mark.parametrize(
    ("words", "count"), [((), 8), pytest.param(("all",), 200, marks=pytest.mark.slow)]
)
def test_the_estimators_as_users_run_them(words, count):
    assert len(fresh_process(ROOT / "tests" / "as_users_run_it.py", *words).splitlines()) == count


@pytest.mark.slow
def test_the_papers_comparison_and_a_map_at_default_settings():
    printed = fresh_process(
        "-c",
        """
import jax, numpy as np, xarray, jaxevc as evc
model, key = evc.models.Logistic(2.0, 3), jax.random.key(0)
print(evc.monte_carlo(key, model, evc.simplex_grid(3, 20), 100, 1000).mise["cfg"])
x = np.asarray(model.sample(key, 70 * 3000)).reshape(70, 3000, 3)
found = evc.fit_map(xarray.Dataset({k: (("time", "cell"), x[..., j]) for j, k in enumerate("abc")}))
alone = {i: evc.fit(x[:, i]).extremal_coefficient() for i in (0, 1501, 2999)}
print(max(abs(float(found.coefficient[i]) - value) for i, value in alone.items()))
""",
    )
    close(np.array(printed.split(), float), [0.000345, 0], 5e-6)


@pytest.mark.cpu
def test_a_faulty_compiler_gets_one_notice(monkeypatch):
    monkeypatch.setattr(jaxlib, "__version__", "0.10.2")
    versions.warn_of_faulty_compiler.cache_clear()
    with pytest.warns(evc.DataNotice, match="pip install") as notices:
        for _ in range(2):
            Logistic(2.0).pickands(W)
    assert len(notices) == 1


def test_a_function_that_reads_a_variable_is_never_stale():
    def draw(key, n):
        return Logistic(r).sample(key, n)

    def constant(y, w):
        return jnp.full(1, r) + table[0]

    for r in (1.2, 5.0):
        table, truth = np.full(3, r), Logistic(r).pickands(W)
        result = evc.monte_carlo(KEY, draw, W, 200, 40, ["cfg", constant], truth=truth)
        close(result.bias["cfg"], 0, 0.03)
        close(result.bias["constant"], 2 * r - truth)


@pytest.mark.slow
def test_an_unchanged_function_and_new_arrays_do_not_compile_again(caplog):
    def draw(r, key, n):
        return Logistic(r).sample(key, n)

    def shifted(shift, y, w):
        return evc.estimators.cfg(y, w) + shift

    def bias(r, n=50):
        methods = {"own": Partial(shifted, r)}
        return evc.monte_carlo(KEY, Partial(draw, r), W, n, 40, methods, truth=[0.5]).bias["own"]

    first, second = jax.device_put([2.0, 3.0])
    bias(first)
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        close(bias(second), 3 + 2 ** (1 / 3) / 2 - 0.5, 0.02)
        assert "Compiling" not in caplog.text
        bias(second, 51)
        assert "Compiling" in caplog.text


def test_only_the_most_recent_programs_are_kept(monkeypatch):
    traces = []

    @jit.compiled()
    def double(x):
        traces.append(len(x))
        return 2 * x

    monkeypatch.setattr(programs, "programs", programs.ProgramCache(3 * 200, lambda _: 0))
    for n in (1, 2, 3, 1, 4, 1, 2):
        close(double(np.ones(n)), 2)
    assert traces == [1, 2, 3, 4, 2]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.cpu
def test_a_growing_window_stays_within_bounds():
    printed = fresh_process(
        "-c",
        """
import pathlib, numpy as np, jaxevc as evc
from jaxevc._base.programs import programs
x, maps = np.random.default_rng(0).gumbel(size=(2100, 2)), []
for n in range(1100, 2100):
    evc.fit(x[:n]).extremal_coefficient_interval()
print(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
programs.capacity //= 20  # so that groups, which compile for each size, fill it soon
for n in range(100, 124):
    evc.fit(x[:n], groups=np.arange(n)).extremal_coefficient_interval()
    maps.append(len(pathlib.Path("/proc/self/maps").read_text().splitlines()))
print(maps[-1] - maps[11])
""",
    )
    kilobytes, growth = map(int, printed.split())
    assert kilobytes < 2e6 and growth < 500  # a program takes about 300 maps
