"""Solving cases that read a file, from the case through to the frequencies."""

import shutil
from pathlib import Path

import format_writers as write
import numpy as np
import pytest
import scipy.linalg
from format_writers import BY_PHASE, FLAT, MATERIALS, PAIRS, SOLID

import parbloch
from parbloch.errors import InputError

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
K = [0.21, 0.13, 0.34]
BANDS = 4


def dense_frequencies(sample):
    """The lowest omega in rad/s, from dense plane-wave matrices on the sample's grid."""
    grid = sample.grain.shape
    index = np.array(list(np.ndindex(grid)))
    orders = (index + K + np.array(grid) / 2) % grid - np.array(grid) / 2
    waves = np.exp(2j * np.pi * (index / grid) @ index.T)  # [voxel, wave]
    q = 2 * np.pi * orders / sample.size
    strain = np.zeros((len(q), 6, 3))
    for row, (i, j) in enumerate(PAIRS):
        strain[:, row, i], strain[:, row, j] = q[:, j], q[:, i]
    fields = np.einsum("vw,wsc->vswc", waves, strain).reshape(len(q), 6, -1)
    stresses = sample.stiffness().reshape(-1, 6, 6) @ fields
    stiffness = np.tensordot(fields.conj(), stresses, [(0, 1), (0, 1)])
    density = np.array([MATERIALS[BY_PHASE[phase]].density for phase in sample.phase])
    mass = np.kron(waves.conj().T * density[sample.grain.ravel()] @ waves, np.eye(3))
    return np.sqrt(scipy.linalg.eigvalsh(stiffness, mass)[:BANDS])


@pytest.mark.parametrize(
    "sample, writers", [(SOLID, write.SOLID_WRITERS), (FLAT, write.FLAT_WRITERS)], ids=["3D", "2D"]
)
def test_every_format_gives_the_same_frequencies(tmp_path, sample, writers):
    expected = dense_frequencies(sample)
    materials = {
        name: {"stiffness": material.stiffness.tolist(), "density": material.density}
        for name, material in MATERIALS.items()
    }
    for writer in writers:
        keys = writer(tmp_path, sample)
        cell = {"grid": list(sample.grain.shape)}
        if "size" in keys:
            cell["size"] = keys.pop("size").tolist()
        case = {
            "cell": cell,
            "materials": materials,
            "microstructure": {"type": "file", **keys},
            "wavevectors": {"list": [K]},
            "bands": BANDS,
            "solver": {"tolerance": 1e-7},
        }
        omega = parbloch.solve(case).omega[0]
        np.testing.assert_allclose(omega, expected, rtol=1e-6, err_msg=writer.__name__)


NICKEL = {"material": "nickel"}
MICRONS = {"length_unit": "um"}
FILLED = {"fill": "nearest"}
TWO_PHASES = {"materials": {0: "aluminium", 1: "nickel"}}
# For each file: the error expected if the case gives only its path, and the keys that it needs.
PUBLISHED = {
    "damask_vti/20grains/20grains16x16x16.vti": (
        "no density",
        {"materials": {"Aluminum": {"density": 2700}}, "coarsen": 2},
    ),
    "damask_vti/17grains/17grains.vti": ("does not define the phase", NICKEL | {"coarsen": 2}),
    "neper_tesr/tesrsize.tesr": ("no material", NICKEL | MICRONS),
    "neper_tesr/n2-id1-dim2.tesr": ("no material", NICKEL | MICRONS),
    "neper_tesr/n2d.tesr": ("1 of 12 voxels", NICKEL | FILLED | {"length_unit": "mm"}),
    "dream3d/2phase_irregularGrid_v7.dream3d": ("no material", NICKEL | MICRONS),
    "dream3d/2phase_irregularGrid_v8.dream3d": ("no material", NICKEL | MICRONS),
    "ebsd_ang/DC06_2uniax.ang": ("no material", NICKEL | {"coarsen": 4}),
    "ebsd_ang/S00.ANG": ("342 of 1400 voxels", NICKEL | FILLED | {"coarsen": 4, "mirror": True}),
    "ebsd_ctf/twins.ctf": ("46 of 22879 voxels", NICKEL | FILLED | {"coarsen": 8}),
    "ebsd_ctf/Test_US_2.ctf": ("10 of 200 voxels", NICKEL | FILLED),
    "ebsd_ctf/testdata_sqr.ctf": ("no material", NICKEL | {"coarsen": 3}),
    "ebsd_hdf5/patterns.h5oina": ("no material", NICKEL),
    "ebsd_hdf5/edax_patterns.h5": ("no material", NICKEL),
    "ebsd_text/titanium.txt": ("no material", NICKEL | MICRONS | {"coarsen": 8}),
    "hdf5/sphere32.h5": (
        "array: sphere/32x32x32/ms",
        TWO_PHASES | MICRONS | {"array": "sphere/32x32x32/ms", "coarsen": 4},
    ),
    "vtk_legacy/RhomDod.vtk": ("no material", TWO_PHASES | MICRONS | {"coarsen": 8}),
    "evpfft/random_microstructure_8x8x8.txt": (
        "no material",
        MICRONS
        | {"material_file": SAMPLES / "evpfft/example_elastic_parameters.txt"}
        | {"stiffness_unit": "MPa", "materials": {1: {"density": 8960}}},
    ),
    "vtk_legacy/n20-id1.vtk": (
        "no material",
        NICKEL | MICRONS | {"materials": {3: "aluminium"}, "coarsen": 4},
    ),
    "vtk_legacy/void_in_solid.vtk": ("no material", TWO_PHASES | MICRONS | {"coarsen": 4}),
    "tiff/50_artfibers.tif": (
        "grey-level",
        TWO_PHASES | MICRONS | {"threshold": 128, "coarsen": 6},
    ),
    "tiff/Ellipsoids.tif": ("no material", TWO_PHASES | MICRONS | {"coarsen": 25}),
}
TEXTURES = {
    "texture/Al_roll.tex": {},
    "texture/Zr_bar.tex": {},
    "neper_ori/n100.ori": {"descriptor": "rodrigues"},
    "neper_ori/n2-id1.ori": {"descriptor": "euler-bunge"},
}
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="no folder of published files")


def assert_sound_speeds(microstructure, **sections):
    """Long waves in these metals travel at between 2 and 7 km/s."""
    case = {"microstructure": microstructure, "wavevectors": {"list": [[0.05, 0, 0]]}, "bands": 3}
    result = parbloch.solve(case | sections)
    speeds = result.omega[0] / np.linalg.norm(result.k[0])
    assert ((speeds > 2000) & (speeds < 7000)).all()


@needs_samples
@pytest.mark.parametrize("name", PUBLISHED)
def test_published_microstructures(name):
    reason, keys = PUBLISHED[name]
    source = {"type": "file", "path": SAMPLES / name}
    with pytest.raises(InputError, match=reason):
        assert_sound_speeds(source)
    assert_sound_speeds(source | keys)


@needs_samples
def test_published_files_that_need_another_step(tmp_path):
    with pytest.raises(InputError, match="STL surface mesh.*shape: stl"):
        write.build(SAMPLES / "stl/CompositeRVE.stl")
    archive = SAMPLES / "matrix/2D_diverse_size_20_txt.zip"
    with pytest.raises(InputError, match="zip archive.*unpack"):
        write.build(archive)
    shutil.unpack_archive(archive, tmp_path)
    paths = list(tmp_path.glob("*/*.txt"))
    assert paths
    for path in paths:
        cell = write.build(path, materials={0: "first", 1: "second"}, length_unit="mm")
        solid = MATERIALS["second"].density == write.densities(cell)[:, :, 0].T
        np.testing.assert_array_equal(solid, np.loadtxt(path, delimiter=","))


@needs_samples
def test_one_published_cell_in_two_formats():
    old, new = (
        write.build(
            SAMPLES / f"dream3d/2phase_irregularGrid_v{n}.dream3d", **MICRONS, materials=BY_PHASE
        )
        for n in (7, 8)
    )
    np.testing.assert_array_equal(write.stiffness_field(old), write.stiffness_field(new))


@needs_samples
@pytest.mark.parametrize("name", TEXTURES)
def test_published_textures(name):
    texture = {"file": SAMPLES / name} | TEXTURES[name]
    assert_sound_speeds(
        {"type": "polycrystal", "material": "nickel", "grains": 5, "texture": texture},
        cell={"size": ["1 mm"] * 3, "grid": [6, 6, 6]},
    )
