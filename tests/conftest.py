import contextlib
from types import SimpleNamespace

import jax
import pytest

from jaxevc._base import placement
from jaxevc._base.programs import compile_policy
from jaxevc._cli.main import main
from jaxevc._kernels import schedules


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        return capsys.readouterr()

    return run


@pytest.fixture
def many_runs():
    """With the mark `optimised`, for a test whose small programs run long."""
    with compile_policy(runs=10**7):
        yield


@pytest.fixture
def pretend_accelerator(monkeypatch):
    """A context in which a CPU takes every accelerator path. Inside it and outside it, data of over
    `most_host_values` count as large."""

    def pretend(most_host_values=placement._MOST_HOST_VALUES):
        monkeypatch.setattr(placement, "_MOST_HOST_VALUES", most_host_values)
        return inside()

    @contextlib.contextmanager
    def inside():
        with monkeypatch.context() as patch, schedules.forced_schedule("accelerator"):
            patch.setattr(jax, "default_backend", lambda: "gpu")
            # JAX's contexts do not reach the threads of a map.
            patch.setattr(schedules, "forced_schedule", SimpleNamespace(value="accelerator"))
            yield

    return pretend
