import pytest

from jaxevc._base.jit import repeated
from jaxevc._cli.main import main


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
    with repeated(10**6):
        yield
