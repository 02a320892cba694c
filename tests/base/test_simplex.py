import itertools

import numpy as np
import pytest
from helpers import KEY, close

import jaxevc as evc


@pytest.mark.parametrize(("dim", "resolution"), [(2, 1), (2, 7), (3, 5), (6, 3)])
def test_grid_is_every_lattice_point_in_order(dim, resolution):
    counts = itertools.product(range(resolution + 1), repeat=dim)
    expected = np.array([point for point in counts if sum(point) == resolution]) / resolution
    np.testing.assert_array_equal(evc.simplex_grid(dim, resolution), expected)


def test_huge_grid_is_refused_with_its_size_and_a_remedy():
    with pytest.raises(ValueError, match=r"847,660,528 points.*simplex_random"):
        evc.simplex_grid(31, 10)
    with pytest.raises(ValueError, match=r"e\+\d+ points"):
        evc.simplex_grid(900, 1000)


@pytest.mark.parametrize("arguments", [(1, 5), (3, 0), (3, 2.5)])
def test_grid_arguments_are_checked(arguments):
    with pytest.raises(ValueError, match="must be"):
        evc.simplex_grid(*arguments)


def test_line_ends_exactly_on_its_ends():
    line = evc.simplex_line([0, 0, 1], [0.5, 0.5, 0], 11)
    np.testing.assert_array_equal(np.asarray(line)[[0, -1]], [[0, 0, 1], [0.5, 0.5, 0]])
    close(np.diff(line, axis=0), np.tile([0.05, 0.05, -0.1], (10, 1)))
    with pytest.raises(ValueError, match="unit simplex"):
        evc.simplex_line([1, 1], [0, 1])


def test_random_points_are_uniform():
    w = np.asarray(evc.simplex_random(KEY, 4, 20_000))
    close(w.sum(1), 1)
    close((w > 0.5).mean(0), 0.5**3, 0.01)


def test_an_absurd_grid_is_refused_without_counting_it():
    with pytest.raises(ValueError, match=r"over 1e\+300 points"):
        evc.simplex_grid(10**6, 10**6)


def test_a_point_may_miss_the_simplex_by_rounding_only():
    model = evc.models.Logistic(2.0)
    assert model.pickands([0.5, 0.5 + 1e-7]) == pytest.approx(0.5**0.5)
    with pytest.raises(ValueError, match="sum"):
        model.pickands([0.5, 0.5001])
