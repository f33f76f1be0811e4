"""Repeated cells, and their defects."""

import numpy as np
import pytest
from cases import case_of
from test_shapes import HEXAGONAL, build, carbon_fraction, fields, in_epoxy

import parbloch
from parbloch.case import load_case
from parbloch.errors import InputError

ROD = {"shape": "cylinder", "radius": 0.3}
BALL = {"shape": "sphere", "radius": 0.3}


def supercell(repeat, *inclusions, voxels=8, lattice=None, **keys):
    lattice = np.eye(len(repeat)) if lattice is None else lattice
    section = in_epoxy(*inclusions, repeat=repeat, **keys)
    return build([voxels * n for n in repeat], section, np.array(repeat)[:, None] * lattice)


@pytest.mark.parametrize(
    "repeat, inclusions, lattice",
    [
        ([3, 2], [ROD, ROD | {"radius": 0.2, "material": "nickel", "center": [0.9, 0]}], HEXAGONAL),
        ([2, 3], [{"shape": "struts", "lattice": "honeycomb", "volume_fraction": 0.3}], HEXAGONAL),
        ([2, 1, 2], [{"shape": "box", "size": [1, 1, 0.3]}, ROD], None),
        ([1, 2, 2], [{"shape": "struts", "lattice": "octet", "radius": 0.1}], None),
        ([2, 1, 2], [{"shape": "gyroid", "volume_fraction": 0.27}], None),
    ],
)
def test_a_perfect_supercell_tiles_the_voxels_of_its_cell(repeat, inclusions, lattice):
    one = fields(build([8] * len(repeat), in_epoxy(*inclusions), lattice))
    many = fields(supercell(repeat, *inclusions, lattice=lattice))
    tiles = (*repeat, 1)[:3]
    assert many[1] == pytest.approx(np.tile(one[1], tiles), rel=1e-9)
    assert np.allclose(many[0], np.tile(one[0], (*tiles, 1, 1)), rtol=1e-6, atol=1e3)


def test_its_bands_are_those_of_the_cell_folded():
    ellipse = {"shape": "ellipse", "size": [0.7, 0.4], "rotation": 20}
    points = [[0.1 + shift / 3, 0.2] for shift in (-1, 0, 1)]
    small = parbloch.solve(case_of(in_epoxy(ellipse), (11, 11), points, 6))
    large = case_of(in_epoxy(ellipse, repeat=[3, 1]), (33, 11), [[0.3, 0.2]], 6, size=[3, 1])
    assert parbloch.solve(large).omega[0] == pytest.approx(np.sort(small.omega, None)[:6], rel=3e-5)


def by_copy(built, repeat):
    """The carbon in each copy, as a fraction of that copy."""
    nx, ny, nz = (*repeat, 1)[:3]
    fraction = carbon_fraction(built)
    return fraction.reshape(nx, 8, ny, 8, nz, -1).mean(axis=(1, 3, 5))


def test_defects_remove_replace_and_add():
    square = {"shape": "square", "material": "carbon", "size": 0.4, "rotation": 30}
    hole = {"shape": "circle", "material": "epoxy", "radius": 0.1, "center": [0.55, 0.5]}
    defects = [
        {"at": [[0, 1], [1, 1]], "remove": 0},
        {"at": [2, 0], "replace": {0: square}},
        {"at": [[2, 0], [2, 1]], "add": hole},
    ]
    rod, bore = np.pi * 0.09, np.pi * 0.01
    expected = np.array([[rod, 0], [rod, 0], [0.16 - bore, rod - bore]])
    built = supercell([3, 2], ROD, defects=defects)
    assert by_copy(built, [3, 2])[..., 0] == pytest.approx(expected, abs=3e-4)
    assert "a supercell of 3 x 2 copies, each 1 x 1 m; 4 with defects" in built.notes
    case = load_case(case_of(in_epoxy(ROD, repeat=[3, 2], defects=defects), (9, 9), [[0, 0]], 1))
    assert load_case(case.resolved()) == case


def test_a_replaced_coat_stays_under_its_core():
    core = ROD | {"radius": 0.2, "material": "epoxy"}
    defect = {"at": [1, 0], "replace": {0: ROD | {"radius": 0.4, "material": "carbon"}}}
    shares = by_copy(supercell([2, 1], ROD, core, defects=defect), [2, 1]).ravel()
    assert shares == pytest.approx(np.pi * np.array([0.05, 0.12]))


@pytest.mark.parametrize(
    "inclusion, fraction",
    [
        (ROD | {"center": [0.45, 0.5]}, np.pi * 0.09),
        ({"shape": "box", "size": [1, 1, 0.3]}, 0.3),
        ({"shape": "gyroid", "volume_fraction": 0.27}, 0.27),
    ],
)
def test_an_endless_shape_is_removed_from_one_copy_only(inclusion, fraction):
    built = supercell([2, 1, 3], inclusion, defects={"at": [1, 0, 2], "remove": [0]})
    expected = np.full((2, 1, 3), fraction)
    expected[1, 0, 2] = 0
    assert by_copy(built, [2, 1, 3]) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"repeat": [2, 2, 2]}, "repeat: give 2 counts"),
        ({"repeat": [1000, 1000]}, "limit is 50,000"),
        ({"defects": {"at": [0, 0], "remove": 0}}, "Add repeat"),
        ({"repeat": [2, 2], "defects": {"at": [0, 2], "remove": 0}}, r"no copy \[0, 2\]"),
        ({"repeat": [2, 2], "defects": {"at": [0, 1], "remove": 1}}, "no inclusion 1"),
        ({"repeat": [2, 2], "defects": {"at": [0, 1]}}, "needs remove"),
        ({"repeat": [2, 2], "defects": [{"at": [0, 1], "remove": 0}] * 2}, "twice"),
        ({"repeat": [1, 1], "defects": {"at": [0, 0], "remove": 0}}, "no inclusion is left"),
        (
            {"repeat": [2, 2], "defects": {"at": [0, 1], "add": BALL | {"material": "carbon"}}},
            r"defects\[0\].add\[0\].shape",
        ),
        (
            {"repeat": [2, 2], "defects": {"at": [0, 1], "add": ROD | {"material": "cheese"}}},
            r"defects\[0\].add\[0\].material",
        ),
    ],
)
def test_bad_supercells_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        build([8, 8], in_epoxy(ROD | {"radius": 0.1}, **keys))
