import ast
import re
import runpy
import subprocess
import sys

import pytest
from helpers import EXAMPLES, ROOT

import jaxevc as evc

LAYERS = ["_base", "_kernels", "_statistics", "_workflows", "_edges"]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python" in page.read_text()
]


def test_imports_point_down_only():
    for height, layer in enumerate(LAYERS):
        for path in (ROOT / "jaxevc" / layer).rglob("*.py"):
            imports = [
                node
                for node in ast.walk(ast.parse(path.read_text()))
                if isinstance(node, ast.ImportFrom)
            ]
            assert not {(node.module or "").split(".")[0] for node in imports} & set(
                LAYERS[height + 1 :]
            ), path


def test_importing_has_no_side_effects():
    code = """
import sys
import jaxevc._edges.cli.main
assert not {"jax", "numpy"} & set(sys.modules)
import jax, jaxevc as evc
settings = dict(jax.config.values)
evc.fit, evc.estimators, evc.margins, evc.models, evc.theory, evc.plot, evc.monte_carlo
assert not {"matplotlib", "pandas", "polars"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in settings.items())
jax.config.update("jax_num_cpu_devices", 2)  # refused once a device has been touched
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_every_public_name_is_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text()
    modules = evc, evc.estimators, evc.margins, evc.models, evc.plot, evc.theory
    names = [name for module in modules for name in module.__all__ if getattr(module, name)]
    names += [name for name in dir(evc.Fit) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"\b{name}\b", page)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", code)


def test_gradient_descent_example_recovers_the_parameters():
    model = runpy.run_path(str(EXAMPLES / "fit_by_gradient.py"))["model"]
    assert [model.r, model.theta, model.phi] == pytest.approx([4, 0.6, 0.3], rel=0.1)
