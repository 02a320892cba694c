"""Settings for the tests and the doctests: float64, four CPU devices, no display.

With --accelerator they run on JAX's default device, compiled as users compile.

JAX's strictest promotion rules are on: what works under them works under the default ones.
"""

import gc
import io
import itertools
import os
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxevc as evc
from jaxevc._base.versions import compiler_options

try:
    from jax._src import compiler
except ImportError:  # the tests then compile more slowly
    compiler = None

_TESTS_RUN = itertools.count()
_IS_OPTIMISED = jax.make_user_context(False)  # part of jit's key, so that the two share no program

gc.set_threshold(200_000)  # tracing makes many objects and little garbage
os.environ["MPLBACKEND"] = "Agg"
# Compiled programs are kept between runs. The folder can be deleted at any time.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parent / ".test_cache")
os.environ["JAX_COMPILATION_CACHE_DIR"] = f"{os.environ['XDG_CACHE_HOME']}/jax-{jax.__version__}"
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
jax.config.update("jax_traceback_in_locations_limit", 0)  # lowering is quicker without
jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def pytest_addoption(parser):
    parser.addoption("--accelerator", action="store_true", help="test on JAX's default device")


def pytest_configure(config):
    if not config.getoption("accelerator"):
        jax.config.update("jax_platforms", "cpu")
        jax.config.update("jax_num_cpu_devices", 4)
        return
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # some tests start processes
    if jax.default_backend() == "cpu":
        raise pytest.UsageError(
            'JAX finds no accelerator. For an NVIDIA GPU, run .venv/bin/pip install -e ".[cuda12]" '
            "first. `make test` runs on the CPU."
        )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    seen = set()
    for item in items:
        if item.get_closest_marker("cpu") and config.getoption("accelerator"):
            item.add_marker(pytest.mark.skip("needs a CPU, or its four virtual devices"))
        if item.get_closest_marker("slow_but_first"):
            if (name := item.nodeid.partition("[")[0]) in seen:
                item.add_marker("slow")
            seen.add(name)


@pytest.fixture(autouse=True)
def _compile_quickly(request, monkeypatch):
    """Tests spend most of their time compiling, so only `optimised` ones pay for it in full."""
    is_optimised = request.node.get_closest_marker("optimised") is not None
    is_optimised |= request.config.getoption("accelerator")
    jax.config.update("jax_disable_most_optimizations", not is_optimised)
    if not is_optimised and hasattr(compiler, "get_compile_options"):
        # JAX has no setting that gives every program a compiler option.
        quick, usual = compiler_options(is_cheap=True), compiler.get_compile_options

        def with_quick_options(*args, env_options_overrides=None, **kwargs):
            return usual(
                *args, env_options_overrides=(env_options_overrides or {}) | quick, **kwargs
            )

        monkeypatch.setattr(compiler, "get_compile_options", with_quick_options)
    with _IS_OPTIMISED(is_optimised):
        yield


@pytest.fixture(autouse=True)
def _forget_old_programs():
    """Compiled code takes memory maps, and XLA crashes at Linux's usual limit of 65,530."""
    yield
    maps = Path("/proc/self/maps")
    if next(_TESTS_RUN) % 8 == 0 and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def maxima():
    """200 trivariate logistic maxima with Gumbel margins."""
    return np.asarray(evc.models.Logistic(r=3.0, dim=3).sample(jax.random.key(0), 200, "gumbel"))


@pytest.fixture(scope="session", autouse=True)
def _environment(doctest_namespace, maxima):
    doctest_namespace.update(evc=evc, io=io, jax=jax, jnp=jnp, np=np, maxima=maxima)
