"""Layers and inclusions: true fractions, laminate voxels, symmetry and independence of slabs."""

from itertools import product

import numpy as np
import pytest

from parbloch.case import build_microstructure, load_case
from parbloch.errors import InputError
from parbloch.materials.rotations import rotate_stiffness
from parbloch.materials.tensors import isotropic
from parbloch.microstructure.shapes.basic import plane_fraction

EPOXY, CARBON = isotropic(4.507e9, 0.4), isotropic(230e9, 0.3)
HEXAGONAL = [[1, 0], [0.5, np.sqrt(3) / 2]]
FCC = [[0, 0.5, 0.5], [0.5, 0, 0.5], [0.5, 0.5, 0]]


def build(grid, microstructure, lattice=None, **cell):
    lattice = np.eye(len(grid)) if lattice is None else lattice
    case = {
        "cell": {"lattice": lattice, "grid": grid, **cell},
        "microstructure": microstructure,
        "wavevectors": {"list": ["G"]},
        "bands": 1,
    }
    return build_microstructure(load_case(case))


def in_epoxy(*inclusions, **keys):
    inclusions = [{"material": "carbon", **inclusion} for inclusion in inclusions]
    return {"type": "inclusions", "matrix": "epoxy", "inclusions": inclusions, **keys}


def bilayer(fraction, **keys):
    layers = [
        {"material": "carbon", "fraction": fraction},
        {"material": "epoxy", "fraction": 1 - fraction},
    ]
    return {"type": "layers", "layers": layers, **keys}


def fields(microstructure, box=None):
    voxels = microstructure.voxels(box or microstructure.whole)
    assert set(voxels.row.ravel()) == set(range(len(voxels.density)))
    return voxels.stiffness[voxels.row], voxels.density[voxels.row]


def carbon_fraction(microstructure):
    return (fields(microstructure)[1] - 1200) / (1750 - 1200)


def backus(fraction):
    """Backus's closed form for carbon and epoxy layers normal to z."""
    lame, shear = (np.array([CARBON[i, j], EPOXY[i, j]]) for i, j in ((0, 1), (3, 3)))
    weights, axial = np.array([fraction, 1 - fraction]), lame + 2 * shear
    c33, ratio = 1 / (weights @ (1 / axial)), weights @ (lame / axial)
    c11 = weights @ (4 * shear * (lame + shear) / axial) + ratio**2 * c33
    c44, c66 = 1 / (weights @ (1 / shear)), weights @ shear
    stiffness = np.diag([c11, c11, c33, c44, c44, c66])
    stiffness[0, 1] = stiffness[1, 0] = c11 - 2 * c66
    stiffness[2, :2] = stiffness[:2, 2] = ratio * c33
    return stiffness


def test_plane_fraction_matches_the_inclusion_exclusion_formula():
    rng = np.random.default_rng(1)
    widths, depth = rng.uniform(0.05, 1, (2000, 3)), rng.uniform(-1.2, 1.2, 2000)
    height = depth + widths.sum(axis=1) / 2
    exact = sum(
        (-1) ** sum(corner) * np.maximum(height - widths @ corner, 0) ** 3
        for corner in product((0, 1), repeat=3)
    ) / (6 * widths.prod(axis=1))
    np.testing.assert_allclose(plane_fraction(depth, widths), exact, atol=1e-11)
    assert plane_fraction(np.array([0.2]), np.array([[1e-17, 1, 0]])) == pytest.approx(0.7)


def test_cut_voxel_of_layers_is_the_backus_average():
    stiffness, density = fields(build([1, 1, 4], bilayer(0.325, axis="z")))
    np.testing.assert_allclose(stiffness[0, 0], [CARBON, backus(0.3), EPOXY, EPOXY], atol=1)
    assert density[0, 0, 1] == pytest.approx(0.3 * 1750 + 0.7 * 1200)


def test_oblique_layers_are_normal_to_the_reciprocal_vector():
    stiffness, _ = fields(build([4, 2], bilayer(0.325), HEXAGONAL))
    # These angles turn z to (cos 30, -sin 30, 0), which is normal to the second lattice vector.
    expected = rotate_stiffness(backus(0.3), [[60, 90, 0]])[0][np.ix_([0, 1, 5], [0, 1, 5])]
    np.testing.assert_allclose(stiffness[1, 0, 0], expected, atol=1)


def test_bar_gets_the_harmonic_mean_even_with_three_layers_in_a_voxel():
    names, fractions = ("epoxy", "carbon", "tungsten_isotropic"), (0.55, 0.05, 0.4)
    layers = [{"material": m, "fraction": f} for m, f in zip(names, fractions, strict=True)]
    stiffness, _ = fields(build([2], {"type": "layers", "layers": layers}))
    expected = [4.507e9, 1 / (0.1 / 4.507e9 + 0.1 / 230e9 + 0.8 / 388.46e9)]
    assert stiffness.ravel() == pytest.approx(expected)


def test_anti_plane_laminate_is_harmonic_across_and_arithmetic_along():
    stiffness, _ = fields(build([4, 2], bilayer(0.325), polarization="anti_plane"))
    np.testing.assert_allclose(stiffness[1, 0, 0], np.diag(backus(0.3)[[5, 3], [5, 3]]), atol=1)


@pytest.mark.parametrize(
    ("grid", "microstructure"),
    [
        ([30], bilayer(0.1)),
        ([10, 10], in_epoxy({"shape": "square", "volume_fraction": 0.36})),
        ([10, 5, 10], in_epoxy({"shape": "box", "size": [0.2, 0.6, 1], "center": [0, 0.7, 0.33]})),
    ],
)
def test_interfaces_on_voxel_faces_cut_nothing(grid, microstructure):
    smooth = build(grid, microstructure)
    plain = build(grid, {**microstructure, "smoothing": False})
    assert len(smooth.voxels(smooth.whole).density) == 2
    np.testing.assert_array_equal(fields(smooth)[0], fields(plain)[0])


@pytest.mark.parametrize(
    ("grid", "lattice", "shape", "fraction", "tolerance"),
    [
        ([32, 32, 1], None, "cylinder", 0.55, 1e-5),
        ([5, 7], None, "cylinder", 0.01, 1e-4),
        ([16, 16], None, "cylinder", np.pi / 4, 1e-4),
        ([17, 16], HEXAGONAL, "cylinder", 0.9, 1e-4),
        ([13, 9], None, "square", 0.65, 1e-12),
        ([32, 32], HEXAGONAL, "square", 0.5, 1e-3),
        ([12, 13, 14], None, "sphere", 0.3, 1e-5),
        ([12, 12, 1], None, "sphere", 0.3, 1e-4),
        ([12, 12, 12], FCC, "sphere", 0.74, 1e-3),
        ([5, 6, 7], np.diag([1, 2, 3]), "box", 0.1, 1e-12),
    ],
)
def test_volume_fraction_is_met(grid, lattice, shape, fraction, tolerance):
    for centre in (None, [0.013, 0.9, 0.21]):
        inclusion = {"shape": shape, "volume_fraction": fraction, "center": centre}
        mean = carbon_fraction(build(grid, in_epoxy(inclusion), lattice)).mean()
        assert mean == pytest.approx(fraction, rel=tolerance)


def test_each_voxel_of_a_circle_has_its_true_fraction_and_normal():
    microstructure = build([16, 16, 1], in_epoxy({"shape": "cylinder", "radius": 0.37}))
    x = (np.arange(1600) + 0.5) / 1600 - 0.5
    sampled = (np.hypot(*np.meshgrid(x, x)) < 0.37).reshape(16, 100, 16, 100).mean(axis=(1, 3))
    fraction = carbon_fraction(microstructure)[..., 0]
    np.testing.assert_allclose(fraction, sampled, atol=3e-3)
    assert 0.1 < fraction[12, 11] < 0.9
    normal = np.degrees(np.arctan2(3.5, 4.5))
    expected = rotate_stiffness(backus(fraction[12, 11]), [[normal + 90, 90, 0]])[0]
    np.testing.assert_allclose(fields(microstructure)[0][12, 11, 0], expected, atol=10)


@pytest.mark.parametrize("smoothing", [True, False])
@pytest.mark.parametrize("count", [10, 11])
@pytest.mark.parametrize(
    "inclusion",
    [
        {"shape": "cylinder", "volume_fraction": 0.55},
        {"shape": "cylinder", "radius": 0.56},
        {"shape": "cylinder", "radius": 0.02},
        {"shape": "square", "volume_fraction": 0.65},
        {"shape": "square", "size": 0.7},
        {"shape": "square", "size": 0.03},
    ],
)
def test_centred_shapes_keep_their_symmetry(inclusion, count, smoothing):
    stiffness, _ = fields(build([count, count, 1], in_epoxy(inclusion, smoothing=smoothing)))
    # A quarter turn about z; and a half turn about x, which mirrors a prism.
    for euler, moved in (([90, 0, 0], np.rot90(stiffness)), ([0, 180, 0], stiffness[:, ::-1])):
        turned = rotate_stiffness(moved.reshape(-1, 6, 6), np.tile(euler, (count**2, 1)))
        np.testing.assert_allclose(turned.reshape(stiffness.shape), stiffness, atol=1)


def test_moving_a_shape_by_whole_voxels_wraps_it():
    centred = build([8, 8, 8], in_epoxy({"shape": "sphere", "radius": 0.3}))
    moved = build([8, 8, 8], in_epoxy({"shape": "sphere", "radius": 0.3, "center": [0, 1, 0.75]}))
    expected = np.roll(fields(centred)[0], (4, 4, 2), axis=(0, 1, 2))
    np.testing.assert_allclose(fields(moved)[0], expected, atol=1)


def test_thin_box_that_spans_the_cell_is_a_layer():
    sheet = {"shape": "box", "size": [1, 1, 0.06], "center": [0.31, 0.2, 0.5]}
    stiffness, _ = fields(build([3, 3, 5], in_epoxy(sheet)))
    np.testing.assert_allclose(stiffness[:, :, 2] - backus(0.3), 0, atol=1)


def test_blocks_that_touch_leave_no_matrix_between_them():
    left = {"shape": "square", "size": [0.23, 0.5], "center": [0.315, 0.5]}
    right = {"shape": "square", "size": [0.37, 0.5], "center": [0.615, 0.5]}
    stiffness, _ = fields(build([10, 4, 1], in_epoxy(left, right)))
    np.testing.assert_allclose(stiffness[2:8, 1:3] - CARBON, 0, atol=1)


def test_later_inclusions_lie_on_top_even_within_a_voxel():
    outer = {"shape": "cylinder", "radius": 0.31}
    core = {"shape": "cylinder", "radius": 0.3, "material": "epoxy"}
    ring = carbon_fraction(build([16, 16], in_epoxy(outer, core))).mean()
    assert ring == pytest.approx(np.pi * (0.31**2 - 0.3**2), abs=1e-5)
    disc = carbon_fraction(build([16, 16], in_epoxy(core, outer))).mean()
    assert disc == pytest.approx(np.pi * 0.31**2, rel=1e-4)


def test_overlap_with_images_is_a_union_by_radius_and_refused_by_fraction():
    radius = 0.6
    segment = radius**2 * np.arccos(0.5 / radius) - 0.5 * np.sqrt(radius**2 - 0.25)
    union = build([48, 48], in_epoxy({"shape": "cylinder", "radius": radius, "center": [0.1, 0]}))
    assert carbon_fraction(union).mean() == pytest.approx(np.pi * radius**2 - 4 * segment, rel=2e-4)
    for grid, lattice, shape, most in (
        ([8, 8], None, "cylinder", "0.7853"),
        ([8, 8], HEXAGONAL, "cylinder", "0.9068"),
        ([8, 8, 8], FCC, "sphere", "0.7404"),
        ([8, 8], np.diag([1, 2]), "square", "0.5"),
    ):
        with pytest.raises(InputError, match=f"at most {most} "):
            build(grid, in_epoxy({"shape": shape, "volume_fraction": 0.95}), lattice)


def test_parts_carry_their_own_orientation():
    matrix = {"material": "nickel", "euler": [45, 0, 0]}
    rod = {"shape": "square", "size": 0.5, "material": "nickel"}
    stiffness, _ = fields(build([4, 4], in_epoxy(rod, matrix=matrix)))
    assert stiffness[[0, 1], [0, 1], 0, 0, 0] == pytest.approx([(253e9 + 152e9) / 2 + 124e9, 253e9])


@pytest.mark.parametrize("seed", range(12))
def test_random_cells_lie_within_voigt_and_reuss_bounds_and_are_independent_of_slabs(seed):
    rng = np.random.default_rng(seed)
    lattice = np.eye(3) + rng.uniform(-0.3, 0.3, (3, 3)) * [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    inclusions = [
        {"shape": shape, "size": rng.uniform(0.2, 0.8), "center": rng.random(3)}
        for shape in rng.choice(["sphere", "box", "cylinder", "square"], 3)
    ]
    section = in_epoxy(*inclusions) if seed % 4 else bilayer(rng.random(), axis="xyz"[seed % 3])
    microstructure = build(rng.integers(3, 8, 3), section, lattice)
    stiffness, density = fields(microstructure)

    fraction = ((density - 1200) / 550)[..., None, None]
    voigt = fraction * CARBON + (1 - fraction) * EPOXY
    reuss = np.linalg.inv(fraction * np.linalg.inv(CARBON) + (1 - fraction) * np.linalg.inv(EPOXY))
    assert np.linalg.eigvalsh(voigt - stiffness).min() > -1e4
    assert np.linalg.eigvalsh(stiffness - reuss).min() > -1e4

    box = tuple(slice(int(rng.integers(2)), n - 1) for n in microstructure.cell.grid)
    np.testing.assert_array_equal(fields(microstructure, box)[0], stiffness[box])
    grain_map = microstructure.grain_map(microstructure.whole)
    np.testing.assert_array_equal(microstructure.grain_map(box), grain_map[box])
    assert microstructure.voxels((slice(2, 2), *box[1:])).row.size == 0
