import ast
import contextlib
import graphlib
import importlib.util
import inspect
import pickle
import re
import runpy
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray
from helpers import EXAMPLES, ROOT, close
from matplotlib.figure import Figure

import jaxevc as evc
from jaxevc._base.arrays import standard_promotion

LAYERS = [
    "_compat",
    "_base",
    "_kernels",
    "_data",
    "_statistics",
    "_preprocessing",
    "_workflows",
    "_io",
    "_plot",
    "_cli",
]
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if "```py" in page.read_text()
]


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path for path in (ROOT / "jaxevc").rglob("*.py")}


def imports_of(name):
    """Wherever they stand: in a function, or for the type checker alone."""
    path, found = SOURCES[name], set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            package = module_name(path.parent / "__init__.py")
            home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            found |= {x if (x := f"{home}.{each.name}") in SOURCES else home for each in node.names}
    return found


def test_imports_point_down_only_and_make_no_circle():
    graph = {name: imports_of(name) for name in SOURCES}
    graphlib.TopologicalSorter(graph).prepare()
    height = {x: LAYERS.index(y) for x in SOURCES for y in x.split(".")[1:2] if y in LAYERS}
    assert [(x, y) for x in height for y in graph[x] if height.get(y, 0) > height[x]] == []


def test_only_one_file_names_what_jax_may_move():
    unstable = re.compile(r"jax(\.| import )(_src|core|extend|interpreters|experimental)\b")
    assert [x for x, path in SOURCES.items() if unstable.search(path.read_text())] == [
        "jaxevc._base.versions"
    ]


def test_every_benchmark_imports_sets_nothing_and_is_on_the_map():
    code = """
import importlib, pathlib, jax, benchmarks
settings, listed = dict(jax.config.values), pathlib.Path("benchmarks/README.md").read_text()
for name, module in benchmarks.SCRIPTS.items():
    importlib.import_module(module)
    assert f"`{name}`" in listed, name
assert all(jax.config.values[name] == value for name, value in settings.items())
assert len(benchmarks.SCRIPTS) > 25
"""
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0


def test_the_outer_layers_use_no_private_member():
    for path in (x for name in LAYERS[-3:] for x in (ROOT / "jaxevc" / name).glob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Attribute) and re.match(
                "_(?!_|(replace|fields|asdict)$)", node.attr
            ):
                assert ast.unparse(node.value) in ("self", "os"), (path, node.attr)


def test_importing_has_no_side_effects():
    code = """
import sys
import jaxevc._cli.main
assert not {"jax", "numpy"} & set(sys.modules)
import jax, jaxevc as evc
settings = dict(jax.config.values)
evc.fit, evc.estimators, evc.margins, evc.models, evc.theory, evc.plot, evc.monte_carlo
evc.fit_tail, evc.fit_model, evc.diagnostics, evc.block_maxima, evc.join_tables
assert not {"matplotlib", "dask", "pandas", "polars", "xarray"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in settings.items())
jax.config.update("jax_num_cpu_devices", 2)  # refused once a device has been touched
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def public_callables():
    modules = evc, evc.diagnostics, evc.estimators, evc.margins, evc.models, evc.plot, evc.theory
    for module, name in ((each, name) for each in modules for name in each.__all__):
        member = getattr(module, name)
        if inspect.isfunction(member) or (module is evc.models and name != "Model"):
            yield name, member
        for own in dir(member) if inspect.isclass(member) else ():
            if own[0] != "_" and inspect.isfunction(method := getattr(member, own)):
                yield f"{name}.{own}", method


def test_every_public_docstring_has_an_example_and_every_argument():
    lacking, members = [], dict(public_callables())
    for name, member in members.items():
        text = inspect.getdoc(member) or ""
        section = text.partition("Args:")[2].split("\n\n")[0]
        described = ", ".join(re.findall(r"^    (\w+(?:, \w+)*): ", section, re.MULTILINE))
        described = described.split(", ") if described else []
        arguments = set(inspect.signature(member).parameters) - {"self"}
        lacking += [(name, x) for x in arguments ^ set(described)]
        lacking += [(name, "an example")] * (">>> " not in text)
    assert lacking == [] and {"fit_map", "ols", "Risk.probability", "Logistic"} <= set(members)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    assert "```py\n" not in page.read_text()  # which would not run
    with standard_promotion() if re.search("optax|numpyro", code) else contextlib.nullcontext():
        exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", code)


@pytest.mark.slow
def test_gradient_descent_example_recovers_the_parameters():
    model = runpy.run_path(str(EXAMPLES / "fit_by_gradient.py"))["model"]
    assert [model.r, model.theta, model.phi] == pytest.approx([4, 0.6, 0.3], rel=0.1)


@pytest.mark.slow
@pytest.mark.optimised
def test_the_trained_network_has_the_right_tail_on_fresh_draws():
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"):  # for Optax's schedule
        assert runpy.run_path(str(EXAMPLES / "train_generator.py"))["errors"][0.95] < 0.05


@pytest.mark.slow
def test_the_moving_window_is_the_weighted_fit():
    names = runpy.run_path(str(EXAMPLES / "moving_window.py"))
    y = np.asarray(
        evc.fit(
            names["losses"],
            weights=(weights := np.exp(-0.5 * (np.asarray(names["years"]) - 1995) ** 2)),
        ).y
    )
    log_theta = np.average(-np.log(y.min(1)) + np.log(y).mean(1), weights=weights)
    close(names["theta"][3], np.exp(log_theta))
    assert (names["lower"] < names["theta"]).all() and (names["theta"] < names["upper"]).all()


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.filterwarnings("ignore:A period of")
def test_what_the_fourth_release_stored_still_opens():
    stored = pickle.loads((ROOT / "tests" / "stored" / "version_4.pickle").read_bytes())
    objects, w = stored["objects"], stored["points"]
    for name, levels in stored["levels"].items():
        close(np.array(objects[name].return_level(200.0)), levels, 1e-7)
        chances = objects[name].probability([4.0, 4.0], event="all")
        close(np.array(chances), stored["chances"][name], 1e-7)
    assert objects["storms"].separation == 2 and objects["storms"].names == ("a", "b")
    assert "as of 2003-01-01" in repr(objects["storms_with_trend"])
    close(objects["tail"].pickands(w), stored["values"]["tail"], 1e-9)
    close(objects["tail"].stderr(w), stored["stderr"]["tail"], 1e-9)
    for name, leaves in stored["leaves"].items():
        np.testing.assert_equal(jax.tree.leaves(objects[name]), leaves)
    assert len(evc.block_maxima(objects["table"], "year", min_coverage=0)) == 4
    saved = xarray.load_dataset(ROOT / "tests" / "stored" / "version_4.nc")
    assert evc.plot.map(saved, Figure().subplots()).has_data() and (saved.stderr > 0).all()


def own_rows_limits(risk):
    """That release counted a column's gaps among its groups' rows."""
    sample, levels = risk.dependence._sample, []
    for x, present in zip(risk._x.T, sample.y.T > 0, strict=True):
        options = {"weights": sample.weights[present], "groups": sample.groups[present]}
        levels.append(evc.fit_risk(np.c_[x, x][present], **options).return_level(50.0))
    return np.array(levels)[..., 0].T


@pytest.mark.slow
@pytest.mark.versions
def test_what_the_third_release_stored_still_opens():
    stored = pickle.loads((ROOT / "tests" / "stored" / "version_3.pickle").read_bytes())
    objects, w = stored["objects"], stored["points"]
    for name, a in stored["values"].items():
        close(objects[name].pickands(w), a, 1e-9)
        close(objects[name].stderr(w), stored["stderr"][name], 1e-9)
    for name, levels in stored["levels"].items():
        found = np.array(objects[name].return_level(50.0))
        close(found[0], levels[0], 1e-7)
        close(
            found / (own_rows_limits(objects[name]) if name == "risk_options" else levels), 1, 1e-7
        )
        close(
            objects[name].probability([3.0, 3.0]).value, stored["chances"][name], 1e-4
        )  # interpolated
    for name, leaves in stored["leaves"].items():
        np.testing.assert_equal(jax.tree.leaves(objects[name]), leaves)
    assert len(repr(objects["risk"])) < 300
    assert objects["gev_covariates"].gev.loc.shape == (60, 2) and objects["fit"].gev is None
    assert len(evc.block_maxima(objects["table"], "day", min_coverage=0)) == 3
    saved = xarray.load_dataset(ROOT / "tests" / "stored" / "version_3.nc")
    assert evc.plot.map(saved, Figure().subplots()).has_data() and (saved.n == 60).all()


@pytest.mark.slow
@pytest.mark.versions
def test_what_the_second_release_stored_still_opens():
    stored = pickle.loads((ROOT / "tests" / "stored" / "version_2.pickle").read_bytes())
    objects, w = stored["objects"], stored["points"]
    for name, a in stored["values"].items():
        close(objects[name].pickands(w), a, 1e-9)
    for name, errors in stored["stderr"].items():
        close(objects[name].stderr(w), errors, 1e-9)
    for name, leaves in stored["leaves"].items():
        np.testing.assert_equal(jax.tree.leaves(objects[name]), leaves)
    tail = objects["tail_groups"]
    close(jax.jit(lambda fit: fit.stderr(w))(tail), stored["stderr"]["tail_groups"], 1e-9)
    assert (tail.n, float(tail.threshold), tail.y.shape) == (400, 0.95, (400, 3))
    assert objects["model_fit"].model.pickands(w).shape == (2,) and len(objects["table"]) == 59


@pytest.mark.versions
def test_what_the_first_release_stored_still_opens():
    stored = pickle.loads((ROOT / "tests" / "stored" / "version_1.pickle").read_bytes())
    objects = stored["objects"]
    for name, coefficient in stored["coefficients"].items():
        close(objects[name].extremal_coefficient(), coefficient, 1e-11)
    for name, limits in stored["limits"].items():
        close(objects[name].interval([0.3, 0.7]), limits, 1e-11)
    close(
        jax.jit(lambda fit: fit.extremal_coefficient())(objects["fit"]),
        stored["coefficients"]["fit"],
    )
    close(evc.block_maxima(objects["table"], "year").values, objects["table"].values)
    assert objects["fit"].n == 33 and objects["regression"].weights.shape == (2,)
