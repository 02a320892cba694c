"""Maps of grids as they really are, eagerly and lazily."""

import warnings

import numpy as np
import pytest
import xarray as xr
from helpers import close
from records import DAYS, YEARS, gumbels

import jaxevc as evc
from jaxevc._base.notices import held_notices

A, B = np.moveaxis(gumbels(3653, 3, seed=6), -1, 0)


def grid(a, b):
    return xr.Dataset(
        {"a": (("time", "cell"), a), "b": (("time", "cell"), b)}, {"time": DAYS.values[:3653]}
    )


def mapped(x, **options):
    with held_notices():
        return evc.fit_map(x, **options).compute()


@pytest.mark.parametrize(
    "options", [{"threshold": 0.95}, pytest.param({"block": "month"}, marks=pytest.mark.slow)]
)
def test_order_blanks_labels_units_and_chunks_do_not_matter(options):
    is_kept = np.random.default_rng(0).random(3653) > 0.02
    expected = mapped(x := grid(A, B).isel(time=is_kept), **options)
    shuffled = x.isel(time=np.random.default_rng(1).permutation(is_kept.sum()))
    for same in (
        shuffled,
        x.reindex(time=DAYS.values[:3653]),
        x[["b", "a"]],
        3 * x + 1,
        x.chunk(time=500, cell=2),
    ):
        found = mapped(same, **options)
        for name in ("coefficient", "lower", "upper", "n", "status"):
            close(found[name], expected[name], 1e-9)


@pytest.mark.parametrize(
    ("code", "minima"), [(9999, False), (-9999, True), (1e20, False), (555.5, False)]
)
def test_a_code_has_a_status_lazily_too(code, minima):
    a, b = (x * (-1 if minima else 1) for x in (A, B))
    a[100:200, 1:] = b[100:200, 1:] = code
    options = {"threshold": 0.95, "minima": minima}
    for x in (grid(a, b), grid(a, b).chunk(time=1000)):
        found = mapped(x, **options)
        assert found.status.values.tolist() == [0, 7, 7] and np.isnan(found.coefficient[1:]).all()
        close(mapped(x, missing=[code], **options).coefficient, 1.41, 0.08)


def test_dry_days_that_are_packed_as_the_default_fill_value(tmp_path):
    rain = grid(np.maximum(A - 1.5, 0), np.maximum(B - 1.5, 0))
    tops = {name: float(rain[name].max()) for name in "ab"}
    packing = {
        k: {"dtype": "int16", "scale_factor": x / 65534, "add_offset": x / 2, "_FillValue": None}
        for k, x in tops.items()
    }
    with warnings.catch_warnings(action="ignore"):
        rain.to_netcdf(tmp_path / "rain.nc", encoding=packing)
    with (
        pytest.warns(evc.DataNotice, match="packs 0 as netCDF's default"),
        xr.open_dataset(tmp_path / "rain.nc") as packed,
    ):
        found = evc.fit_map(packed, threshold=0.95)
    close(found.coefficient, evc.fit_map(rain, threshold=0.95).coefficient, 1e-3)


def test_dropped_rows_are_reported():
    with pytest.warns(evc.DataNotice, match="Dropped incomplete rows: 3.3%.*10.0% in the worst"):
        found = evc.fit_map(
            grid(np.where(np.arange(3653)[:, None] < [365, 0, 0], np.nan, A), B), threshold=0.95
        )
    close(found.dropped, [365 / 3653, 0, 0])


@pytest.mark.slow
def test_a_variable_that_all_members_share_counts_once():
    rng = np.random.default_rng(7)
    seen = rng.gumbel(size=(40, 400))
    members = np.maximum(seen, rng.gumbel(size=(10, 40, 400)))  # the coefficient is 1.5
    x = xr.Dataset(
        {"a": (("member", "year", "cell"), members), "b": (("year", "cell"), seen)},
        {"year": YEARS.values[20:]},
    )
    found = mapped(x, dim=("member", "year"))
    assert 0.92 < ((found.lower < 1.5) & (found.upper > 1.5)).mean() < 0.995
    (copied,) = xr.broadcast(x)
    for options in ({}, {"threshold": 0.8}):
        assert (
            mapped(copied.isel(cell=slice(3)).chunk(), dim=("member", "year"), **options).status
            == 8
        ).all()


@pytest.mark.slow
def test_maxima_that_are_copied_along_time_have_a_status():
    x = grid(A, B).isel(time=slice(0, 3600, 90))
    overlapping = xr.concat([x, x.isel(time=slice(10))], "time")
    filled = x.assign(b=x.b.copy(data=B[np.arange(40) // 4]))
    for copied in (overlapping, filled):
        assert (mapped(copied).status == 8).all() and (mapped(copied.chunk()).status == 8).all()
    assert not mapped(overlapping.drop_duplicates("time")).status.any()
    assert not mapped(x.assign_coords(time=x.time.values[np.arange(40) // 2])).status.any()


def test_a_dict_of_datasets():
    parts = {"rain": grid(A, B)[["a"]], "wind": grid(B, A)[["a"]]}
    found = evc.fit_map(parts, threshold=0.95)
    close(found.coefficient, evc.fit_map(grid(A, B), threshold=0.95).coefficient)
    assert found.jaxevc_variables == "rain, wind"
