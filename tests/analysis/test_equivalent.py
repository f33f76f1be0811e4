"""Moduli and long-wave speeds against textbook formulas."""

import numpy as np
import pytest
import synthetic

from parbloch.analysis.equivalent import Homogenized
from parbloch.errors import InputError
from parbloch.geometry.cell import Cell

C11, C12, C44, DENSITY = 253e9, 152e9, 124e9, 8908.0
NICKEL = synthetic.cubic(C11, C12, C44)


def solid(stiffness, kinematics="solid"):
    cell = synthetic.cube(kinematics)
    reduced = cell.reduce(stiffness)
    return Homogenized(cell, reduced, reduced, reduced, DENSITY)


@pytest.mark.parametrize("seed", range(4))
def test_isotropic_constants_in_every_kinematics(seed):
    young, poisson = np.random.default_rng(seed).uniform([1e9, -0.5], [400e9, 0.49])
    shear = young / (2 + 2 * poisson)
    lame = 2 * shear * poisson / (1 - 2 * poisson)
    stiffness = synthetic.cubic(lame + 2 * shear, lame, shear)
    expected = {
        "solid": (young, shear, poisson, 1),
        "in_plane": (young / (1 - poisson**2), shear, poisson / (1 - poisson), 1),
        "anti_plane": (None, shear, None, None),
        "bar": (young, None, None, None),
    }
    for kinematics, constants in expected.items():
        one = solid(stiffness, kinematics)
        assert (one.young, one.shear, one.poisson, one.zener) == pytest.approx(constants)
        for name, value in one.moduli.items():
            assert value == pytest.approx(one.moduli[name.split("_")[0]])


def test_cubic_crystal():
    nickel = solid(NICKEL)
    voigt, reuss = (C11 - C12 + 3 * C44) / 5, 5 / (4 / (C11 - C12) + 3 / C44)
    assert nickel.shear == pytest.approx((voigt + reuss) / 2)
    assert nickel.zener == pytest.approx(2 * C44 / (C11 - C12))
    assert nickel.moduli["young_y"] == pytest.approx((C11 - C12) * (C11 + 2 * C12) / (C11 + C12))
    assert nickel.moduli["poisson_zx"] == pytest.approx(C12 / (C11 + C12))
    moduli = [
        [C44, C44, C11],
        [(C11 - C12) / 2, C44, (C11 + C12) / 2 + C44],
        [(C11 - C12 + C44) / 3] * 2 + [(C11 + 2 * C12 + 4 * C44) / 3],
    ]
    speeds = nickel.speeds([[0, 0, 2], [1, -1, 0], [1, 1, 1]])
    assert speeds == pytest.approx(np.sqrt(np.array(moduli) / DENSITY))


def test_orthotropic_constants_keep_their_axes():
    compliance = np.diag(1 / np.array([10.0, 20, 30, 4, 5, 6]))
    compliance[0, 1] = compliance[1, 0] = -0.1 / 10
    moduli = solid(np.linalg.inv(compliance)).moduli
    names = [
        "young_x",
        "young_y",
        "young_z",
        "shear_yz",
        "shear_xz",
        "shear_xy",
        "poisson_xy",
        "poisson_yx",
    ]
    assert [moduli[name] for name in names] == pytest.approx([10, 20, 30, 4, 5, 6, 0.1, 0.2])
    anti_plane = solid(np.linalg.inv(compliance), "anti_plane")
    assert DENSITY * anti_plane.speeds(np.eye(3)[:2]).ravel() ** 2 == pytest.approx([5, 4])


@pytest.mark.parametrize("direction", [[0, 0, 0], [1], [1, 0, 1], "z", "up", [[1, 0], [1]]])
def test_impossible_directions_are_refused(direction):
    with pytest.raises(InputError):
        solid(NICKEL, "in_plane").speeds(direction)


@pytest.mark.parametrize("grid", [(16, 16, 16), (16, 16, 1)])
def test_folded_bands_of_an_oblique_cell(grid):
    rng = np.random.default_rng(0)
    cell = Cell(1e-3 * (np.eye(3) + rng.uniform(-0.2, 0.2, (3, 3))), grid)
    reduced = rng.uniform(-0.9, 0.9, (6, 3)) * [1, 1, 0.5]
    exact = synthetic.isotropic(cell, synthetic.listed(cell, reduced), 14)
    folded = exact.homogenized.folded_bands(reduced, 14, 1.01 * exact.omega.max())
    assert folded == pytest.approx(exact.omega)


def test_folded_bands_keep_the_slow_shear_wave_along_a_diagonal():
    crystal, at_m = solid(NICKEL), np.array([[0.5, 0.5, 0]])
    exact = np.sqrt((C11 - C12) / 2 / DENSITY) * np.linalg.norm(at_m @ crystal.cell.reciprocal)
    assert crystal.folded_bands(at_m, 4, 1.01 * exact)[0] == pytest.approx([exact] * 4)
