"""Files that are unusual but sound are read, and not called damaged."""

import format_writers as write
import h5py
import numpy as np
import pytest
from format_writers import BY_PHASE, FLAT, SOLID, assert_is, build, densities, edit, warnings_of

from parbloch.errors import InputError

LABELS = SOLID.phase[SOLID.grain]
DENSITY = np.where(LABELS == 1, 8000, 3000)
KEYS = {"materials": BY_PHASE, "length_unit": "um"}


@pytest.mark.parametrize(
    "writer, old, new",
    [
        (write.ang, "NROWS: 4", "NROWS: 5"),
        (write.ctf, "YCells\t4", "YCells\t5"),
        (write.ctf, "XCells\t5", "XCells\t50"),
    ],
)
def test_a_header_that_announces_more_points(tmp_path, writer, old, new):
    keys = writer(tmp_path)
    assert not warnings_of(build(**keys))
    edit(keys["path"], old, new)
    assert_is(build(**keys), FLAT)
    assert "header" in warnings_of(build(**keys))


def test_a_ctf_that_leaves_out_its_unindexed_points(tmp_path):
    keys = write.ctf(tmp_path)
    lines = keys["path"].read_text().splitlines(keepends=True)
    keys["path"].write_text("".join(lines[:-8] + lines[-7:]))
    with pytest.raises(InputError, match="1 of 20 voxels are void"):
        build(**keys)


@pytest.mark.parametrize("option", ["per_voxel", "external"])
@pytest.mark.parametrize("encoding", ["binary8", "binary16", "binary32", "binary16_big"])
def test_the_encoding_binary_without_a_width(tmp_path, encoding, option):
    keys = write.tesr(tmp_path, encoding=encoding, **{option: True})
    edit(keys["path"], encoding.removesuffix("_big"), "binary")
    assert_is(build(**keys), SOLID)


def test_many_cells_in_sixteen_bits(tmp_path):
    cells = np.array([1, 32767, 32768, 65535], "<u2").tobytes()
    head = b"***tesr **format 2.2 **general 2 4 1 1 1 **cell 65535 **data binary16\n"
    (tmp_path / "a.tesr").write_bytes(head + cells + b"\n***end\n")
    keys = {"material": "first", "materials": {32768: "second"}, "length_unit": "um"}
    assert densities(build(tmp_path / "a.tesr", **keys)).ravel().tolist() == [8e3, 8e3, 3e3, 8e3]
    edit(tmp_path / "a.tesr", "65535", "70000")
    with pytest.raises(InputError, match="cannot number its 70000 cells"):
        build(tmp_path / "a.tesr", **keys)


@pytest.mark.parametrize("writer", [write.h5, write.dream3d])
@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False])
def test_a_file_that_the_caller_has_open(tmp_path, writer, mode, locking):
    keys = writer(tmp_path)
    with h5py.File(keys["path"], mode, locking=locking) as file:
        member = file[next(iter(file))]
        assert_is(build(**keys), SOLID, tolerance=1e-6)
        assert file and member


@pytest.mark.parametrize("options", [{}, {"libver": "latest"}, {"driver": "core"}])
def test_a_file_that_the_caller_is_still_writing(tmp_path, options):
    with h5py.File(tmp_path / "a.h5", "w", **options) as file:
        dataset = file.create_dataset("grain", data=LABELS, chunks=True)
        np.testing.assert_array_equal(densities(build(tmp_path / "a.h5", **KEYS)), DENSITY)
        dataset[0] = 2
        assert (densities(build(tmp_path / "a.h5", **KEYS))[0] == 3000).all()


def test_a_file_of_which_the_caller_keeps_only_a_dataset(tmp_path):
    keys = write.h5(tmp_path)
    dataset = h5py.File(keys["path"])["grain"]
    assert_is(build(**keys), SOLID)
    np.testing.assert_array_equal(dataset, SOLID.grain)


def test_any_hdf5_array_by_name(tmp_path):
    path = tmp_path / "a.h5"
    with h5py.File(path, "w") as file:
        file["one/ms"], file["two/ms"], file["two/reversed"] = LABELS, 3 - LABELS, LABELS.T
        file["stated"] = LABELS.T
        file["stated"].attrs["permute_order"] = "zyx"
    with pytest.raises(InputError, match=r"array: one/ms.*two/reversed \(3 x 4 x 5\)"):
        build(path, **KEYS)
    with pytest.raises(InputError, match="2 arrays called ms"):
        build(path, **KEYS, array="ms")
    for keys in ({"array": "/one/ms"}, {"array": "reversed", "axes": "zyx"}, {"array": "stated"}):
        np.testing.assert_array_equal(densities(build(path, **KEYS, **keys)), DENSITY)


def test_any_numpy_array_by_name_and_in_any_order(tmp_path):
    np.savez(tmp_path / "a.npz", LABELS.transpose(1, 2, 0), other=[1])
    np.save(tmp_path / "a.npy", LABELS.transpose(1, 2, 0))
    with pytest.raises(InputError, match="array: arr_0"):
        build(tmp_path / "a.npz", **KEYS)
    for keys in ({"path": tmp_path / "a.npz", "array": "arr_0"}, {"path": tmp_path / "a.npy"}):
        np.testing.assert_array_equal(densities(build(**keys, **KEYS, axes="yzx")), DENSITY)
