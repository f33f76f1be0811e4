"""Each set of constants gives the stiffness that the definitions of those constants demand."""

from itertools import product

import numpy as np
import pytest

import parbloch
from parbloch.materials.rotations import rotate_stiffness


def case_with(constants):
    return {
        "cell": {"size": [1] * 3, "grid": [2, 2, 2]},
        "materials": {"it": {"density": 2000, **constants}},
        "microstructure": {"type": "homogeneous", "material": "it"},
        "wavevectors": {"list": [[0.1, 0, 0]]},
        "bands": 3,
    }


def stiffness(**constants):
    """In GPa."""
    case = parbloch.load_case(case_with(constants))
    assert parbloch.load_case(case.resolved()) == case
    return case.materials["it"].build("it").stiffness / 1e9


def in_gpa(**constants):
    return stiffness(**{k: v if k.startswith("nu") else v * 1e9 for k, v in constants.items()})


def measured(matrix):
    """The engineering constants that tests in uniaxial stress and in pure shear would find."""
    strain = np.linalg.solve(matrix, np.eye(6))
    found = {f"E{i + 1}": 1 / strain[i, i] for i in range(3)}
    found |= {f"G{pair}": 1 / strain[i, i] for i, pair in ((3, 23), (4, 13), (5, 12))}
    pairs = product(range(3), repeat=2)
    return found | {f"nu{i + 1}{j + 1}": -strain[j, i] / strain[i, i] for i, j in pairs if i != j}


@pytest.mark.parametrize(
    "constants",
    [
        {"young": "20.8 GPa", "poisson": 0.3},
        {"lame": "12 GPa", "shear": "8 GPa"},
        {"bulk": 52e9 / 3, "shear": "8 GPa"},
        {"young": "20.8 GPa", "shear": "8 GPa"},
        {"longitudinal_speed": 14e6**0.5, "shear speed": "2 mm/us"},
        {"C11": "28 GPa", "C44": "8 GPa"},
    ],
)
def test_every_isotropic_pair_gives_the_same_solid(constants):
    normal = np.array([1, 1, 1, 0, 0, 0])
    expected = 12 * np.outer(normal, normal) + 8 * np.diag(1 + normal)
    assert stiffness(**constants) == pytest.approx(expected)


def test_waves_travel_at_the_speeds_that_were_given():
    result = parbloch.solve(case_with({"longitudinal_speed": "5.9 km/s", "shear_speed": 3200}))
    assert result.omega[0] / (0.2 * np.pi) == pytest.approx([3200, 3200, 5900])


@pytest.mark.parametrize("seed", range(4))
def test_orthotropic_constants_in_both_forms(seed):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 3))
    matrix = np.diag(rng.uniform(1, 9, 6))
    matrix[:3, :3] += 10 * root @ root.T
    named = {f"C{i + 1}{j + 1}": matrix[i, j] for i, j in np.argwhere(np.triu(matrix))}
    assert in_gpa(**named) == pytest.approx(matrix)
    found = measured(matrix)
    for ratios in product(("nu12", "nu21"), ("nu13", "nu31"), ("nu23", "nu32")):
        keys = ["E1", "E2", "E3", "G12", "G13", "G23", *ratios]
        assert in_gpa(**{key: found[key] for key in keys}) == pytest.approx(matrix)


@pytest.mark.parametrize(
    ("keys", "axis"),
    [
        ("E1 E3 nu12 nu13 G13", "z"),
        ("E1 E3 nu31 G12 G13", "z"),
        ("E1 E2 nu12 nu23 G12", "x"),
        ("E1 E2 nu21 G12 G23", "x"),
    ],
)
def test_transversely_isotropic_constants(keys, axis):
    matrix = in_gpa(C11=14, C12=7, C13=6, C33=150, C44=5)
    assert in_gpa(C11=14, C66=3.5, C13=6, C33=150, C44=5) == pytest.approx(matrix)
    if axis == "x":
        order = [2, 1, 0, 5, 4, 3]
        matrix = matrix[np.ix_(order, order)]
    found = measured(matrix)
    assert in_gpa(**{key: found[key] for key in keys.split()}) == pytest.approx(matrix)


def test_a_trigonal_crystal_repeats_after_a_third_of_a_turn():
    quartz = {"C11": 86.7, "C12": 7.0, "C13": 11.9, "C14": -17.9, "C33": 107.2, "C44": 57.9}
    matrix = in_gpa(**quartz)
    assert matrix[0, 3] == pytest.approx(-17.9)
    assert np.array_equal(in_gpa(**quartz, C66=39.9), matrix)
    third, about_x, sixth = rotate_stiffness(matrix, [[120, 0, 0], [0, 180, 0], [60, 0, 0]])
    assert np.allclose(third, matrix) and np.allclose(about_x, matrix)
    assert sixth[0, 3] == pytest.approx(17.9)
    with pytest.raises(parbloch.InputError, match=r"C66 = \(C11 - C12\) / 2 = 39.85 GPa"):
        in_gpa(**quartz, C66=50)


PLY = {"E1": 140e9, "E2": 10e9, "G12": 5e9, "nu23": 0.4}


@pytest.mark.parametrize(
    ("constants", "words"),
    [
        ({"lame": 1e9}, "shear must be given too"),
        ({"C11": 9e9, "C12": 1e9}, "C44 must be given too"),
        ({"lame": 1e9, "bulk": 2e9, "shear": 1e9}, "do not go together"),
        ({"longitudinal_speed": 3000, "shear_speed": 5000}, "Check their order"),
        ({"young": 3e9, "shear": 1e9}, "3 times shear"),
        ({"bulk": 2e9, "shear": 0}, "fluid"),
        ({"bulk": -2e9, "shear": 1e9}, "not positive definite"),
        ({"bulk": "2 GPa", "shear": 1.5}, "shear: 1.5 Pa is tiny"),
        (PLY | {"nu21": 0.3}, "opposite convention"),
        (PLY | {"nu12": 0.3, "nu21": 0.02}, "only one of nu12 and nu21"),
        (PLY | {"nu12": 0.3, "G12": 0}, "G12 must be greater than 0"),
        (PLY | {"nu12": 0.3, "E3": 1e10}, "nu13 and G13 and G23 must be given too"),
        ({"lambda": 1e9, "shear": 1e9}, "Did you mean 'lame'"),
    ],
)
def test_constants_that_make_no_solid_are_refused(constants, words):
    with pytest.raises(parbloch.InputError, match=words):
        stiffness(**constants)
