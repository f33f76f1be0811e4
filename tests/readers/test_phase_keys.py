"""Names that look like numbers, and advice on labels that may be void."""

from dataclasses import replace

import format_writers as write
import numpy as np
import pytest
from format_writers import FLAT, SOLID, assert_is, build, densities, edit, warnings_of

import parbloch
from parbloch.errors import InputError


@pytest.fixture
def numbered(tmp_path):
    """A DAMASK grid whose materials 0 and 2 are of the phase '1', and 1 and 3 of '2'."""
    path = write.damask(tmp_path)["path"]
    edit(tmp_path / "material.yaml", "alpha", "1")
    edit(tmp_path / "material.yaml", "beta", "2")
    return path


@pytest.mark.parametrize(
    "keys",
    [
        {"materials": {"1": "first", "2": "second"}},
        {"materials": {"2": "second"}, "material": "first"},
        {"materials": {"number 1": "second", 3: "second"}, "material": "first"},
    ],
)
def test_names_come_first(numbered, keys):
    assert_is(build(numbered, **keys), SOLID)


@pytest.mark.parametrize("keys", [{"materials": {2: "second"}}, {"void": 2}])
def test_a_key_with_two_readings_is_refused(numbered, keys):
    with pytest.raises(InputError, match="two readings.*'2' in quotes.*'number 2'"):
        build(numbered, material="first", **keys)


def test_void_by_name(numbered):
    with pytest.raises(InputError, match="30 of 60 voxels are void"):
        build(numbered, material="first", void="2")


@pytest.mark.parametrize(
    "first, second, materials",
    [
        ("316", "1.4301", {316: "first", 1.4301: "second"}),
        ("2", "1", {"2": "first", "1": "second"}),
        ("1", "2", {1: "first", 2: "second"}),
        ("007", "7", {"007": "first", "7": "second"}),
        ("Ni", "Fe", {"1": "first", "2": "second"}),
    ],
)
@pytest.mark.parametrize("writer, other", [(write.ctf, "Iron bcc"), (write.ang, "Iron (Alpha)")])
def test_numeric_names_in_maps(tmp_path, writer, other, first, second, materials):
    keys = writer(tmp_path) | {"materials": materials}
    edit(keys["path"], "Nickel", first)
    edit(keys["path"], other, second)
    assert_is(build(**keys), FLAT)


def test_a_resolved_case_keeps_the_meaning_of_its_keys(numbered):
    source = {"type": "file", "path": numbered, "materials": {"1": "epoxy", 3: "nickel"}}
    case = parbloch.load_case(
        {"microstructure": source | {"void": ["2", 7]}, "wavevectors": {"list": ["X"]}, "bands": 2}
    )
    resolved = case.resolved()
    assert list(resolved["microstructure"]["materials"]) == ["1", "3"]
    assert resolved["microstructure"]["void"] == ["2", 7]
    assert parbloch.load_case(resolved) == case


def test_label_zero_is_offered_as_a_material(tmp_path):
    path = write.legacy_vtk(tmp_path, replace(SOLID, grain=SOLID.grain // 3))["path"]
    edit(path, "SCALARS id", "SCALARS MaterialId")
    keys = {"path": path, "length_unit": "um", "material": "first", "materials": {1: "second"}}
    for more in ({}, {"fill": "nearest"}):
        with pytest.raises(InputError, match=r"If 0 is a material.* materials: \{0: NAME\}"):
            build(**keys | more)
    cell = build(**keys | {"materials": {0: "first", 1: "second"}})
    np.testing.assert_array_equal(densities(cell), np.where(SOLID.grain == 3, 3000, 8000))


def test_filling_much_of_the_cell_gets_a_warning(tmp_path):
    keys = write.tesr(tmp_path) | {"materials": {1: "first"}, "void": 2, "fill": "nearest"}
    assert "50.0% of the cell" in warnings_of(build(**keys))


def test_one_material_is_not_advised_for_two_labels(tmp_path):
    np.save(tmp_path / "a.npy", [0, 1])
    with pytest.raises(InputError, match=r"Add materials: \{0: NAME, 1: NAME\}\. If the labels"):
        build(tmp_path / "a.npy")
