"""Labelled points of the zone, and paths, lists and meshes of wave vectors."""

from itertools import product

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from parbloch.case import build_wavevectors, load_case
from parbloch.errors import InputError
from parbloch.geometry.cell import Cell
from parbloch.geometry.zone import zone_points

ROOT3 = np.sqrt(3)
LATTICES = {
    "cubic": np.eye(3),
    "hexagonal": np.array([[1, 0, 0], [-0.5, ROOT3 / 2, 0], [0, 0, 1.6]]),
    "fcc": (1 - np.eye(3)) / 2,
    "bcc": 0.5 - np.eye(3),
}
# Distances between labelled points, in units of 2 pi / a.
DISTANCES = {
    "cubic": {"ΓX": 0.5, "XM": 0.5, "MR": 0.5, "ΓR": ROOT3 / 2},
    "hexagonal": {"ΓM": 1 / ROOT3, "ΓK": 2 / 3, "MK": 1 / 3, "ΓA": 0.5 / 1.6, "LH": 1 / 3},
    "fcc": {"ΓX": 1, "ΓL": ROOT3 / 2, "XW": 0.5, "WK": 8**-0.5, "UX": 8**-0.5, "LW": 0.5**0.5},
    "bcc": {"ΓH": 1, "ΓN": 0.5**0.5, "ΓP": ROOT3 / 2, "NP": 0.5, "HN": 0.5**0.5},
}


def sample(lattice, **wavevectors):
    case = load_case(
        {
            "cell": {"lattice": lattice, "grid": [4] * len(lattice)},
            "microstructure": {"type": "homogeneous", "material": "epoxy"},
            "wavevectors": wavevectors,
            "bands": 1,
        }
    )
    return build_wavevectors(case, case.cell.build())


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", LATTICES)
def test_lattices_are_recognised_for_any_choice_of_basis(name, seed):
    rng = np.random.default_rng(seed)
    setting = np.eye(3)[rng.permutation(3)] * rng.choice([-1, 1], 3)
    for _ in range(seed):
        i, j = rng.choice(3, 2, replace=False)
        setting[i] += setting[j]
    turn = Rotation.from_quat(rng.normal(size=4)).as_matrix() if seed % 2 else np.eye(3)
    cell = Cell(setting @ LATTICES[name] @ turn, (4, 4, 4))
    found, points = zone_points(cell)
    assert found == name
    k = {label: point @ cell.reciprocal / (2 * np.pi) for label, point in points.items()}
    for (first, second), distance in DISTANCES[name].items():
        assert np.linalg.norm(k[first] - k[second]) == pytest.approx(distance)
    # On the zone's surface, a point is as near to another reciprocal lattice point as to zero.
    others = [n for n in product(range(-2, 3), repeat=3) if any(n)]
    others = others @ np.linalg.inv(LATTICES[name] @ turn).T
    for label in k.keys() - {"Γ"}:
        nearest = np.linalg.norm(others - k[label], axis=1).min()
        assert nearest == pytest.approx(np.linalg.norm(k[label]))


@pytest.mark.parametrize(
    ("lattice", "expected"),
    [
        ([[2]], {"X": [0.5, 0, 0], "gamma": [0, 0, 0]}),
        ([[1, 0], [0, 2]], {"X": [0.5, 0, 0], "Y": [0, 0.5, 0], "M": [0.5, 0.5, 0]}),
        ([[1, 0], [0.5, 0.866]], {"M": [0.5, 0, 0], "K": [2 / 3, 1 / 3, 0]}),
        ([[1, 0], [-0.5, 0.866]], {"M": [0.5, 0, 0], "K": [1 / 3, 1 / 3, 0]}),
        (np.diag([3, 1, 2]), {"X": [0.5, 0, 0], "Z": [0, 0, 0.5], "R": [0.5, 0.5, 0.5]}),
        # The tables of Setyawan and Curtarolo.
        (LATTICES["fcc"], {"X": [0.5, 0, 0.5], "W": [0.5, 0.25, 0.75], "K": [3 / 8, 3 / 8, 0.75]}),
        (LATTICES["bcc"], {"H": [0.5, -0.5, 0.5], "N": [0, 0, 0.5], "P": [0.25, 0.25, 0.25]}),
    ],
)
def test_usual_settings_have_the_tabulated_coordinates(lattice, expected):
    assert sample(lattice, list=list(expected)).reduced.tolist() == list(expected.values())


def test_path_spreads_points_by_length_with_exact_corners():
    path = sample(np.diag([1, 1, 2]), path=["x", "Γ", "Z"], points=31)
    assert path.corners == ((0, "X"), (20, "Γ"), (30, "Z"))
    assert path.segments == ((0, 20), (20, 30))
    assert path.reduced[[0, 20, 30]].tolist() == [[0.5, 0, 0], [0, 0, 0], [0, 0, 0.5]]
    assert path.reduced[:21, 0] == pytest.approx(np.linspace(0.5, 0, 21))
    np.testing.assert_allclose(path.direction, [[-1, 0, 0]] * 20 + [[0, 0, 1]] * 11)


@pytest.mark.parametrize("corners", [["G", "X", "|", "M", "Y"], ["G", "X|M", "Y"], "G-X|M-Y"])
def test_path_with_a_break(corners):
    path = sample(np.eye(2), path=corners, points=8)
    assert path.segments == ((0, 3), (4, 7))
    assert [label for _, label in path.corners] == ["Γ", "X", "M", "Y"]
    np.testing.assert_allclose(path.direction[:, 0], [1] * 4 + [-1] * 4)


@pytest.mark.parametrize("points", [4, 5, 9, 90])
def test_path_has_as_many_points_as_asked(points):
    path = sample(np.eye(2), path=["M", "G", [0.001, 0], "M"], points=points)
    assert len(path.reduced) == points
    assert path.corners[2][1] == "(0.001, 0)"


def test_path_through_zero_hits_it():
    assert sample([[1]], path=[-0.1, 0.2], points=4).reduced[1].tolist() == [0, 0, 0]


def test_cartesian_wave_vectors_in_an_oblique_cell():
    lattice = np.array([[2e-3, 0], [1e-3, 3e-3]])
    points = sample(lattice, cartesian=True, list=[["0.3 rad/mm", 400], [0, 0]])
    k = 2 * np.pi * np.linalg.solve(lattice, points.reduced[0, :2])
    assert k == pytest.approx([300, 400])
    assert points.direction[0] == pytest.approx([0.6, 0.8, 0])
    assert np.linalg.norm(points.direction[1]) == pytest.approx(1)


def test_mesh_covers_the_zone_in_c_order():
    mesh = sample(np.eye(2), mesh=[2, 3])
    assert mesh.mesh == (2, 3, 1)
    expected = list(product([-0.25, 0.25], [-1 / 3, 0, 1 / 3], [0]))
    np.testing.assert_allclose(mesh.reduced, expected)


@pytest.mark.parametrize(
    ("lattice", "wavevectors", "words"),
    [
        (np.eye(2), {"path": ["G", "Z"]}, r"path\[1\].*square lattice has no point 'Z'"),
        ([[1, 0], [0.3, 1.2]], {"path": ["G", "M"]}, "oblique"),
        (np.eye(2), {"path": ["G", [0, 0], "X"]}, "same point"),
        (np.eye(2), {"path": ["G", "X", "|", "M"]}, "two corners"),
        (np.eye(2), {"path": ["G", "X", "M"], "points": 2}, "3 corners"),
        (np.eye(2), {"list": [[0.1, 0, 0.2]]}, "2D"),
        (np.eye(3), {"list": [0.25, 0, 0]}, "own brackets"),
        (np.eye(2), {"list": [["1 rad/m", 0]]}, "cartesian: true"),
        (np.eye(2), {"list": [[1e30, 0]]}, "limit"),
        (np.eye(2), {"mesh": [4, 4, 4]}, "2D"),
        (np.eye(3), {"mesh": [1000, 1000, 1000]}, "limit"),
    ],
)
def test_bad_wave_vectors_are_refused(lattice, wavevectors, words):
    with pytest.raises(InputError, match=words):
        sample(lattice, **wavevectors)
