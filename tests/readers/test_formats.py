"""Each reader returns the cell that was written, and handles the peculiarities of its format."""

import shutil
from dataclasses import replace

import format_writers as write
import h5py
import numpy as np
import pytest
from format_writers import FLAT, MATERIALS, SOLID, assert_is, build, edit, stiffness_field
from PIL import Image

from parbloch.case.sections.file_section import FileSource
from parbloch.errors import InputError
from parbloch.readers.common.orientations import WIDTHS, to_bunge

SINGLE = 1e-6  # tolerance for files in single precision


def labels_of(microstructure):
    return microstructure.grain_map(microstructure.whole)


@pytest.mark.parametrize("writer", write.SOLID_WRITERS)
def test_every_reader_gives_the_solid(tmp_path, writer):
    microstructure = build(**writer(tmp_path, SOLID))
    assert_is(microstructure, SOLID, tolerance=SINGLE)
    assert microstructure.holds_grid
    assert "5 x 4 x 3" in microstructure.notes[0]


@pytest.mark.parametrize("writer", write.FLAT_WRITERS)
def test_every_reader_gives_the_map(tmp_path, writer):
    assert_is(build(**writer(tmp_path, FLAT), grid=(5, 4, 1)), FLAT, tolerance=SINGLE)


@pytest.mark.parametrize("writer", write.FLAT_WRITERS)
def test_formats_are_recognised_by_content(tmp_path, writer):
    keys = writer(tmp_path, FLAT)
    keys["path"] = keys["path"].rename(tmp_path / "CELL.DAT")
    assert_is(build(**keys, grid=(5, 4, 1)), FLAT, tolerance=SINGLE)


@pytest.mark.parametrize(
    "descriptor, values",
    [
        ("quaternion", [0.965925826289, 0.258819045103, 0, 0]),
        ("rodrigues", [0.267949192431, 0, 0]),
        ("axis-angle", [1, 0, 0, 30]),
        ("rotmat", [1, 0, 0, 0, 0.866025403784, 0.5, 0, -0.5, 0.866025403784]),
        ("euler-kocks", [270, 30, 90]),
        ("euler-roe", [270, 30, 90]),
    ],
)
def test_check_case_of_nepers_manual(descriptor, values):
    """Bunge (0, 30, 0), for which g_23 = +1/2."""
    g = write.bunge_matrix(to_bunge(np.array([values], dtype=float), descriptor)[0])
    np.testing.assert_allclose(g, [[1, 0, 0], [0, 0.75**0.5, 0.5], [0, -0.5, 0.75**0.5]], atol=1e-9)


def test_one_orientation_as_neper_wrote_it_in_two_descriptors():
    """Neper's test suite prints its first random orientation in both forms."""
    rodrigues = np.array([[-2.444015198417, 0.618305125773, 2.829029762200]])
    bunge = [236.335386748008, 80.072535051284, -95.270156451555]
    np.testing.assert_allclose(
        write.bunge_matrix(to_bunge(rodrigues, "rodrigues")[0]),
        write.bunge_matrix(bunge),
        atol=1e-9,
    )


class TestNative:
    def test_each_grain_is_a_phase_without_the_array(self, tmp_path):
        np.savez(tmp_path / "a.npz", grain=[[0, 2], [2, 2]])
        cell = build(tmp_path / "a.npz", materials={0: "first", 2: "second"}, length_unit="mm")
        voxels = cell.voxels(cell.whole)
        assert voxels.density[voxels.row][..., 0].tolist() == [[8000, 3000], [3000, 3000]]
        assert cell.cell.kinematics == "in_plane"

    @pytest.mark.parametrize(
        "arrays, message",
        [
            ({"grains": [0, 1]}, "no array called grain"),
            ({"grain": [0, -1]}, "from 0"),
            ({"grain": [0, 0.5]}, "not a whole number"),
            ({"grain": [1, 2], "phase": [0, 1]}, "one row for each grain"),
            ({"grain": [0, 1], "euler": np.ones((2, 4))}, "shape"),
            ({"grain": [0, 1], "eulers": np.ones((2, 3))}, "rename it to euler"),
            ({"grain": [0, 1], "euler": [[0.1, 2, 6], [1.5, 1, 3]]}, "look like radians"),
            ({"grain": [0], "euler": [[np.nan, 20, 30]]}, "not a finite number"),
            ({"grain": np.zeros((2, 2, 2, 2), int)}, "4 axes"),
            ({"grain": [0], "size": [-1.0]}, "must be positive"),
            ({"grain": np.array([{}], dtype=object)}, "pickled"),
        ],
    )
    def test_refusals(self, tmp_path, arrays, message):
        np.savez(tmp_path / "a.npz", **arrays)
        with pytest.raises(InputError, match=message):
            build(tmp_path / "a.npz", material="first", length_unit="um")

    def test_radians_when_stated(self, tmp_path):
        keys = write.npz(tmp_path, replace(SOLID, euler=np.radians(SOLID.euler)))
        assert_is(build(**keys, angle_unit="Radians"), SOLID)

    def test_hdf5_links_and_unwritten_data(self, tmp_path):
        other = write.h5(tmp_path)["path"]
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["grain"], file["euler"] = SOLID.grain, h5py.ExternalLink(other, "euler")
        with pytest.raises(InputError, match="euler is a link"):
            build(tmp_path / "a.h5")
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.create_dataset("grain", (4, 4, 4), "i4")
        with pytest.raises(InputError, match="never written"):
            build(tmp_path / "a.h5")


class TestDamask:
    @pytest.mark.parametrize("style", ["zlib", "plain", "ascii"])
    @pytest.mark.parametrize("word", ["<u4", "<u8"])
    def test_encodings(self, tmp_path, style, word):
        assert_is(build(**write.damask(tmp_path, style=style, word=word)), SOLID)

    @pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
    @pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4"])
    def test_files_that_vtk_writes(self, tmp_path, mode, compressor):
        keys = write.damask(tmp_path)
        from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLImageDataWriter

        reader, writer = vtkXMLImageDataReader(), vtkXMLImageDataWriter()
        reader.SetFileName(str(keys["path"]))
        writer.SetInputConnection(reader.GetOutputPort())
        writer.SetFileName(str(tmp_path / "again.vti"))
        getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
        getattr(writer, f"SetCompressorTypeTo{compressor}")()
        writer.SetEncodeAppendedData(mode != "Raw")
        writer.SetByteOrderToBigEndian()
        writer.SetBlockSize(160)
        writer.Write()
        assert_is(build(**keys | {"path": tmp_path / "again.vti"}), SOLID)

    @pytest.mark.parametrize(
        "keys",
        [
            {"materials": {"Beta": {"density": "1.74 g/cm3"}}},
            {"defined": {"beta": 1740.0}},
            {"materials": {1: "light", 3: "light"}, "defined": {"light": 1740.0}},
        ],
    )
    def test_constants_from_the_file_and_a_density_from_the_case(self, tmp_path, keys):
        cell = build(write.damask(tmp_path)["path"], **keys)
        voxels = cell.voxels(cell.whole)
        assert voxels.density.tolist() == [2700, 1740, 2700, 1740]
        cubic = np.diag([46.34] * 3 + [28.34] * 3) + np.pad(np.full((3, 3), 60.41), (0, 3))
        hexagonal = np.diag([0.0, 0, 0, 16, 16, 17])
        hexagonal[:3, :3] = [[59, 25, 21], [25, 59, 21], [21, 21, 61]]
        for grain, constants in enumerate([cubic, hexagonal]):
            expected = write.turned(constants * 1e9, write.bunge_matrix(SOLID.euler[grain]).T)
            np.testing.assert_allclose(voxels.stiffness[grain], expected, atol=10)

    def test_a_material_of_the_case_replaces_the_phase_of_its_name(self, tmp_path):
        defined = {"alpha": MATERIALS["first"], "beta": MATERIALS["second"]}
        assert_is(build(write.damask(tmp_path)["path"], defined=defined), SOLID)

    @pytest.mark.parametrize(
        "old, new, message",
        [
            ("c/a: 1.62", "", "beta has elastic constants but no density"),
            ("c/a: 1.62", "rho: 1", "placeholder"),
            ("C_44: 28.34e9", "C_44: 28.3", "cut short"),
            ("C_33: 61e9, ", "", "no number for C_33"),
            ("phase: beta", "phase: n/a", "does not define the phase n/a"),
            ("      - phase: beta", "      - {}\n      - phase: beta", "2 constituents"),
            ("material:", "microstructure:", "no list called material"),
            ("O: [", "O: [1", "unit quaternion"),
        ],
    )
    def test_refusals(self, tmp_path, old, new, message):
        path = write.damask(tmp_path)["path"]
        edit(tmp_path / "material.yaml", old, new)
        with pytest.raises(InputError, match=message):
            build(path)

    def test_the_material_file(self, tmp_path):
        keys = write.damask(tmp_path)
        assert FileSource(**keys).input_files() == [keys["path"], tmp_path / "material.yaml"]
        moved = (tmp_path / "material.yaml").rename(tmp_path / "other.yaml")
        with pytest.raises(InputError, match="no material.yaml"):
            build(keys["path"], material="first")
        assert_is(build(**keys, material_file=moved), SOLID)


class TestNeper:
    @pytest.mark.parametrize("descriptor", WIDTHS)
    @pytest.mark.parametrize(
        "version, suffix, inverse",
        [
            ("2.0", "", False),
            ("2.1", ":active", False),
            ("2.1", ":passive", True),
            ("2.2", "", False),
            ("2.2", ":passive", False),
            ("2.2", ":active", True),
        ],
    )
    def test_descriptors(self, tmp_path, descriptor, version, suffix, inverse):
        assert_is(
            build(**write.tesr(tmp_path, SOLID, version, descriptor + suffix, inverse)), SOLID
        )

    @pytest.mark.parametrize("encoding", ["ascii", "binary8", "binary16", "binary32_big"])
    @pytest.mark.parametrize("version", ["2.0", "2.2"])
    @pytest.mark.parametrize("option", ["per_voxel", "external"])
    def test_encodings(self, tmp_path, encoding, version, option):
        keys = write.tesr(tmp_path, SOLID, version, "quaternion", False, encoding, **{option: True})
        assert_is(build(**keys), SOLID)
        assert (tmp_path / "cells.raw" in FileSource(**keys).input_files()) == (
            option == "external"
        )

    @pytest.mark.parametrize("first", [10, 13, 32, 42])
    def test_binary_data_that_start_like_text(self, tmp_path, first):
        head = b"***tesr **format 2.1 **general 2 3 1 1.0 1.0 **data binary8\n"
        (tmp_path / "a.tesr").write_bytes(head + bytes([first, 200, first]) + b"\n***end")
        cell = build(tmp_path / "a.tesr", materials={first: "first", 200: "second"}, length_unit=1)
        assert labels_of(cell).ravel().tolist() == [0, 1, 0]

    def test_undefined_orientations_are_counted(self, tmp_path):
        keys = write.tesr(tmp_path, FLAT, per_voxel=True)
        edit(keys["path"], "***end", "**oridef ascii 0 0" + " 1" * 18 + "\n***end")
        with pytest.raises(InputError, match="2 of 20 voxels are void or unindexed"):
            build(**keys)

    @pytest.mark.parametrize(
        "old, new, message",
        [
            ("2.2", "2.3", "conventions are unknown"),
            ("rodrigues:passive", "miller", "no orientation descriptor"),
            ("ascii\n", "ascii\n9 ", "61 numbers where 60"),
            ("\n4\n", "\n9\n", "with 4 cells"),
        ],
    )
    def test_refusals(self, tmp_path, old, new, message):
        keys = write.tesr(tmp_path)
        edit(keys["path"], old, new)
        with pytest.raises(InputError, match=message):
            build(**keys)


class TestDream3d:
    @pytest.mark.parametrize("nx", [False, True])
    @pytest.mark.parametrize(
        "source", ["CellData/EulerAngles", "CellData/Quats", "Grain Data/AvgQuats"]
    )
    def test_sources_of_orientations(self, tmp_path, nx, source):
        keys = write.dream3d(tmp_path, SOLID, nx, source)
        cell = build(**keys | {"materials": {"primary": "first", "Precipitate": "second"}})
        assert_is(cell, SOLID, tolerance=SINGLE)
        assert len(cell.grains.phase) == 4

    def test_a_map_without_features(self, tmp_path):
        keys = write.dream3d(tmp_path)
        with h5py.File(keys["path"], "r+") as file:
            del file["DataStructure/Synthetic Volume/CellData/FeatureIds"]
        assert_is(build(**keys), SOLID, tolerance=SINGLE)

    def test_bad_cells_units_and_two_images(self, tmp_path):
        keys = write.dream3d(tmp_path)
        with pytest.raises(InputError, match="no trustworthy length unit"):
            build(keys["path"], material="first")
        with h5py.File(keys["path"], "r+") as file:
            file.copy("DataStructure/Synthetic Volume", "DataStructure/Scan")
            file["DataStructure/Scan/CellData/FeatureIds"][0, 0] = 0
        with pytest.raises(InputError, match="name one with the key array"):
            build(**keys)
        with pytest.raises(InputError, match="5 of 60 voxels are void"):
            build(**keys, array="Scan/CellData/FeatureIds")


class TestEvpfft:
    def test_voxels_are_placed_by_their_indices(self, tmp_path):
        keys = write.evpfft(tmp_path)
        lines = keys["path"].read_text().splitlines()
        keys["path"].write_text("\n".join(np.random.default_rng(0).permutation(lines)))
        assert_is(build(**keys), SOLID)

    @pytest.mark.parametrize(
        "text, c11",
        [
            ("1  ISO\n120000. 0.25  YOUNG(MPa),NU\n", 144e9),
            ("0\n" + "".join(f"{write.row(r)}\t Cu (MPa)\n" for r in 5e4 * np.eye(6)), 50e9),
        ],
    )
    def test_the_elastic_file(self, tmp_path, text, c11):
        keys = write.evpfft(tmp_path, replace(SOLID, phase=np.ones(4, int)))
        (tmp_path / "elastic.txt").write_text(text)
        keys |= {"material_file": tmp_path / "elastic.txt", "materials": {1: {"density": 8960}}}
        with pytest.raises(InputError, match="add stiffness_unit"):
            build(**keys)
        material = build(**keys, stiffness_unit="MPa").grains.materials[0]
        assert material.stiffness[0, 0] == pytest.approx(c11)

    def test_bad_cells_of_dream3d(self, tmp_path):
        (tmp_path / "a.txt").write_text("0 0 0 1 1 1 0 0\n10 20 30 2 1 1 1 1\n")
        with pytest.raises(InputError, match="1 of 2 voxels are void"):
            build(tmp_path / "a.txt", material="first", length_unit="um")


class TestEbsd:
    @pytest.mark.parametrize(
        "writer, frame, matrix",
        [
            (write.ang, None, [[0, -1, 0], [-1, 0, 0], [0, 0, -1]]),
            (write.ang, "edax1", [[0, 1, 0], [1, 0, 0], [0, 0, -1]]),
            (write.ang, "EDAX 3", np.diag([1, -1, -1])),
            (write.ang, "edax4", np.diag([-1, 1, -1])),
            (write.ctf, None, np.diag([1, -1, -1])),
        ],
    )
    def test_frames(self, tmp_path, writer, frame, matrix):
        cell = build(**writer(tmp_path) | {"euler_frame": frame})
        assert_is(cell, FLAT, np.array(matrix))
        assert any("180 degrees" in note for note in cell.notes)

    def test_hexagonal_axes_of_oxford(self, tmp_path):
        """With zero angles a* lies along x; it is normal to a2, and 30 degrees from a1."""
        cell = build(**write.ctf(tmp_path, replace(FLAT, euler=np.zeros((4, 3))), laue=7))
        a2 = write.bunge_matrix(cell.grains.euler[0]).T @ [-0.5, 0.75**0.5, 0]
        np.testing.assert_allclose(a2, [0, 1, 0], atol=1e-12)

    def test_phases_by_name_and_a_moved_column(self, tmp_path):
        keys = write.ang(tmp_path) | {"materials": {"nickel": "first", "Iron (Alpha)": "second"}}
        edit(keys["path"], " 1 0.6\n", "\n")
        edit(keys["path"], "140.5 0.9", "140.5 0.9 0.55")
        assert_is(build(**keys), FLAT)

    @staticmethod
    def points(tmp_path, places, header="# MaterialName Ni\n", confidence=0.8):
        rows = [
            f"{0.1 + n / 100} 0.5 1.2 {x:.5f} {y:.5f} 9 {confidence} 0"
            for n, (x, y) in enumerate(places)
        ]
        (tmp_path / "a.ang").write_text(header + "\n".join(rows))
        return build(tmp_path / "a.ang", material="first")

    def test_hexagonal_grid(self, tmp_path):
        places = [(i + j % 2 / 2, j * 0.75**0.5) for j in range(4) for i in range(3 - j % 2)]
        cell = self.points(tmp_path, places)
        assert labels_of(cell)[..., 0].T.tolist() == [[0, 1, 2], [3, 4, 4], [5, 6, 7], [8, 9, 9]]
        np.testing.assert_allclose(np.diag(cell.cell.lattice)[:2], [3e-6, 3.4641e-6], rtol=1e-4)

    def test_the_grid_comes_from_the_points(self, tmp_path):
        places = [(7 + i / 3, j / 3) for j in range(2) for i in range(3)]
        cell = self.points(tmp_path, places, "# ACOM RES results\n# XSTEP: 9\n# NROWS: 70\n")
        np.testing.assert_allclose(np.diag(cell.cell.lattice)[:2], [1e-9, 2e-9 / 3], rtol=1e-4)

    def test_scattered_and_unindexed_points(self, tmp_path):
        with pytest.raises(InputError, match="scattered"):
            self.points(tmp_path, np.random.default_rng(0).random((30, 2)))
        with pytest.raises(InputError, match="2 of 2 voxels are void or unindexed"):
            self.points(tmp_path, [(0, 0), (1, 0)], confidence=-1)
        keys = write.ctf(tmp_path)
        edit(keys["path"], "JobMode\tGrid", "JobMode\tInteractive")
        with pytest.raises(InputError, match="scattered"):
            build(**keys)

    @pytest.mark.parametrize(
        "writer, factor, unit, message",
        [
            (write.ang, 180 / np.pi, "deg", "like degrees"),
            (write.ctf, np.pi / 180, "rad", "like radians"),
        ],
    )
    def test_angles_in_the_other_unit(self, tmp_path, writer, factor, unit, message):
        keys = writer(tmp_path, replace(FLAT, euler=FLAT.euler * factor))
        with pytest.raises(InputError, match=message):
            build(**keys)
        assert_is(build(**keys, angle_unit=unit), FLAT)


class TestImages:
    @pytest.mark.parametrize("binary", [False, True])
    @pytest.mark.parametrize("on_cells", [False, True])
    @pytest.mark.parametrize("rectilinear", [False, True])
    def test_legacy_vtk(self, tmp_path, binary, on_cells, rectilinear):
        assert_is(build(**write.legacy_vtk(tmp_path, SOLID, binary, on_cells, rectilinear)), SOLID)

    def test_legacy_vtk_with_two_arrays_or_uneven_steps(self, tmp_path):
        keys = write.legacy_vtk(tmp_path, rectilinear=True)
        with open(keys["path"], "a") as file:
            file.write("FIELD more 1\nstress 1 60 float\n" + "0.5 " * 60)
        with pytest.raises(InputError, match="array: one of id, stress"):
            build(**keys)
        assert_is(build(**keys, array="ID"), SOLID)
        edit(keys["path"], "0 2 4 6", "0 1 4 6")
        with pytest.raises(InputError, match="unevenly"):
            build(**keys, array="id")

    @pytest.mark.parametrize(
        "options", [{"byteorder": ">"}, {"compression": "zlib"}, {"truncate": True}]
    )
    def test_imagej_stacks(self, tmp_path, options):
        assert_is(build(**write.tiff(tmp_path, **options)), SOLID)

    @pytest.mark.parametrize("compression", ["raw", "packbits", "tiff_lzw"])
    def test_pages_without_a_calibration(self, tmp_path, compression):
        keys = write.tiff(tmp_path)
        first, *others = (Image.fromarray(page.astype("u1")) for page in SOLID.grain.T)
        first.save(keys["path"], append_images=others, compression=compression, dpi=(72, 72))
        with pytest.raises(InputError, match="no trustworthy length unit"):
            build(**keys)
        assert_is(build(**keys, size=SOLID.size), SOLID)

    def test_ome_stacks_and_stacks_saved_as_colour_planes(self, tmp_path):
        keys = write.tiff(tmp_path)
        from tifffile import imwrite

        pages = SOLID.grain.T.astype("u1")
        sizes = {f"PhysicalSize{axis}": step for axis, step in zip("XYZ", SOLID.step, strict=True)}
        imwrite(
            keys["path"],
            pages,
            ome=True,
            photometric="minisblack",
            metadata={"axes": "ZYX", **sizes},
        )
        assert_is(build(**keys), SOLID)
        imwrite(keys["path"], pages, photometric="rgb", planarconfig="separate")
        assert_is(build(**keys, size=SOLID.size), SOLID)
        imwrite(keys["path"], np.stack([pages, pages]), imagej=True, metadata={"axes": "TZYX"})
        with pytest.raises(InputError, match="channels or times"):
            build(**keys)

    @pytest.mark.parametrize("mode", ["RGB", "RGBA", "P"])
    def test_colours(self, tmp_path, mode):
        image = Image.new("RGB", (3, 2), "#0000ff")
        image.putpixel((2, 0), (255, 0, 0))
        image.convert(mode).save(tmp_path / "a.png")
        materials = {"#FF0000": "first", "#0000ff": "second"}
        cell = build(tmp_path / "a.png", materials=materials, length_unit="0.5 um")
        voxels = cell.voxels(cell.whole)
        assert np.argwhere(voxels.density[voxels.row] == 8000).tolist() == [[2, 0, 0]]
        np.testing.assert_allclose(np.diag(cell.cell.lattice)[:2], [1.5e-6, 1e-6])

    def test_grey_levels_are_told_from_many_labels(self, tmp_path):
        x, y = np.indices((60, 50))
        noise = np.random.default_rng(0).integers(0, 40, x.shape)
        keys = {"path": tmp_path / "a.npy", "material": "first", "length_unit": "um"}
        for grey in (x * 4, 50 + 100 * (x >= 20) + noise):
            np.save(keys["path"], grey)
            with pytest.raises(InputError, match="grey-level"):
                build(**keys)
        np.testing.assert_array_equal(labels_of(build(**keys, threshold=120))[..., 0], x >= 20)
        np.save(keys["path"], x // 4 * 100 - y // 4)
        cell = build(**keys, grid=(60, 50, 1))
        assert len(cell.grains.phase) == 15 * 13
        assert any("homogeneous" in note for note in cell.notes)
        np.testing.assert_array_equal(stiffness_field(cell)[7, 9, 0], MATERIALS["first"].stiffness)

    def test_files_that_are_not_read(self, tmp_path):
        Image.new("L", (4, 4)).save(tmp_path / "a.jpg")
        shutil.copy(tmp_path / "a.jpg", tmp_path / "a.png")
        with pytest.raises(InputError, match="JPEG"):
            build(tmp_path / "a.png")
        (tmp_path / "a.txt").write_text("10 20 30\n")
        with pytest.raises(InputError, match="not recognised"):
            build(tmp_path / "a.txt")
