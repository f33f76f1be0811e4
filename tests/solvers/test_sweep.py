"""Swept diagrams against fully solved ones."""

import numpy as np
import pytest
from cases import NICKEL, NICKEL_DENSITY, case_of, fibres, homogeneous, polycrystal
from dense import homogeneous_omega, relative_error, tensor

import parbloch
from parbloch.solvers.sweep.reduced_basis import ReducedBasis

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SQUARE_PATH = {"path": ["M", "G", "X", "M"], "points": 46}
CASES = {
    "polycrystal": case_of(polycrystal(30), [10] * 3, {"path": ["X", "G", "Z"], "points": 41}, 12),
    "circles": case_of(fibres(), [16, 16, 1], SQUARE_PATH, 10),
    "squares": case_of(fibres("square", 0.65), [17, 17, 1], SQUARE_PATH, 10),
    "zones": case_of(
        polycrystal(), [14, 14], {"path": [[-0.7, 0.2], [1.3, -0.4]], "points": 60}, 5
    ),
    "mesh": case_of(polycrystal(), [24, 24], {"mesh": [14, 14]}, 3),
    "mesh3d": case_of(polycrystal(), [7, 7, 7], {"mesh": [2, 14, 14]}, 3),
}


def solve(case, **solver):
    return parbloch.solve(case | {"solver": {"method": "lobpcg"} | solver})


@pytest.mark.parametrize("name", CASES)
def test_swept_and_full_diagrams_agree(name):
    full = solve(CASES[name], sweep=False, tolerance=1e-7)
    for precision in ("single", "double"):
        swept = solve(CASES[name], precision=precision)
        assert (relative_error(swept.omega, full.omega) <= swept.error + 1e-7).all()
        assert swept.error.max() <= 1e-5
        assert swept.solved_in_full.sum() < 0.5 * full.solved_in_full.sum()


@pytest.mark.parametrize("bands", [3, 7, 12, 20])
def test_crossings_in_a_crystal(method, bands):
    """On these lines, bands come down from above between the ends."""
    path = {"path": ["G", "R", "X", [0.1, 0.5, 0.3], "M"], "points": 50}
    result = solve(case_of(homogeneous("nickel"), [5, 5, 5], path, bands), method=method)
    solid = tensor(NICKEL), NICKEL_DENSITY, np.eye(3)
    exact = np.array([homogeneous_omega(*solid, k, bands) for k in result.k_reduced])
    assert relative_error(result.omega, exact).max() <= 1e-5
    assert not result.solved_in_full.all()


def test_the_basis_keeps_to_its_memory(monkeypatch):
    sizes, create = [], ReducedBasis.__init__

    def record(self, problem, points, capacity):
        sizes.append(capacity * problem.size * problem.dtype.itemsize)
        create(self, problem, points, capacity)

    monkeypatch.setattr(ReducedBasis, "__init__", record)
    case = CASES["polycrystal"]
    bounded = solve(case, basis_memory="3 MB")
    assert sizes and max(sizes) <= 3e6
    assert relative_error(bounded.omega, solve(case).omega).max() <= 1e-5


def test_equal_and_time_reversed_wave_vectors_are_solved_once():
    k = np.array([0.2, 0.1, -0.3])
    result = solve(case_of(polycrystal(), [6, 6, 6], [k, -k, k + [1, 0, -1], k], 5))
    assert result.solved_in_full.tolist() == [True, False, False, False]
    assert (result.omega == result.omega[0]).all()
    velocity = result.group_velocity
    np.testing.assert_array_equal(velocity[1:], [-velocity[0], velocity[0], velocity[0]])
