"""The layout of results.h5, which docs/outputs.md describes."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from parbloch.errors import InputError
from parbloch.geometry.cell import Cell
from parbloch.geometry.wavevectors import WaveVectors
from parbloch.results.band_structure import Bands
from parbloch.results.columns import derived_tables
from parbloch.results.ensemble import Ensemble
from parbloch.results.result import Result
from parbloch.store.files import write_file

FORMAT_VERSION = 1

# Datasets that are attributes of the same name, with their units.
_OF_BANDS = {
    "omega": "rad/s",
    "error": "1",
    "group_velocity": "m/s",
    "longitudinal": "1",
    "solved": "1",
    "density": "kg/m^3",
    "voigt": "Pa",
    "reuss": "Pa",
    "effective_stiffness": "Pa",
    "unfold_direction": "1",
}
_OF_RESULT = {"applications": "1", "solved_in_full": "1"}
_FOR_OTHER_READERS = {
    "k": "rad/m",
    "k_reduced": "1",
    "distance": "rad/m",
    "frequency": "Hz",
    "converged": "1",
}


class Identity(NamedTuple):
    """The fingerprint of a file's case and, for a realization, that of its ensemble."""

    fingerprint: str | None
    parent: str | None = None


def write_results(path: Path, bands: Bands, identity: Identity) -> None:
    # Built in memory: HDF5 reports a full disk badly, and needs locks that clusters may lack.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format"] = "parbloch"
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs.update({name: text for name, text in identity._asdict().items() if text})
        _write_bands(file, bands)
        for table, columns in derived_tables(bands).items():
            for column in columns:
                _put(file, f"{table}/{column.name}", column.values, column.units)
    write_file(path, buffer.getvalue())


def read_identity(path: Path) -> Identity:
    with _opened(path) as file:
        return Identity(file.attrs.get("fingerprint"), file.attrs.get("parent"))


def read_results(path: Path) -> Result | Ensemble:
    with _opened(path) as file:
        if "realizations" not in file:
            return _read_result(file)
        groups = file["realizations"]
        return Ensemble([_read_result(groups[name]) for name in sorted(groups, key=int)])


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format_version {version}, and this parbloch reads up to "
                    f"version {FORMAT_VERSION}. Upgrade parbloch to open it."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(f"{path} is damaged, or is not a parbloch result file.") from error


def _put(group: h5py.Group, name: str, values: Any, units: str) -> None:
    array = np.asarray(values)
    if array.dtype.kind == "U":
        array = np.char.encode(array, "utf-8", "replace").astype(h5py.string_dtype())
    group.create_dataset(name, data=array).attrs["units"] = units


def _put_json(group: h5py.Group, name: str, value: Any) -> None:
    def plain(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else str(item)

    _put(group, name, json.dumps(value, default=plain), "JSON")


def _write_bands(group: h5py.Group, bands: Bands) -> None:
    group.attrs["complete"] = bands.complete
    group.attrs["tolerance"] = bands.tolerance
    for name, units in (_OF_BANDS | _FOR_OTHER_READERS).items():
        if getattr(bands, name) is not None:
            _put(group, name, getattr(bands, name), units)
    _put_json(group, "case", bands.case)
    _put_json(group, "versions", bands.versions)

    cell, wavevectors = bands.cell, bands.wavevectors
    _put(group, "cell/lattice", cell.lattice, "m")
    _put(group, "cell/grid", cell.grid, "1")
    group["cell"].attrs["kinematics"] = cell.kinematics
    _put(group, "wavevectors/direction", wavevectors.direction, "1")
    _put(group, "wavevectors/segments", np.array(wavevectors.segments, int).reshape(-1, 2), "1")
    _put_json(group, "wavevectors/corners", wavevectors.corners)
    if wavevectors.mesh is not None:
        _put(group, "wavevectors/mesh", wavevectors.mesh, "1")
    group["wavevectors"].attrs["kind"] = wavevectors.kind

    if isinstance(bands, Result):
        _write_run(group, bands)
    if isinstance(bands, Ensemble):
        _put(group, "omega_std", bands.omega_std, "rad/s")
        for number, realization in enumerate(bands.realizations):
            _write_bands(group.create_group(f"realizations/{number:03d}"), realization)


def _write_run(group: h5py.Group, result: Result) -> None:
    for name, units in _OF_RESULT.items():
        _put(group, name, getattr(result, name), units)
    _put_json(group, "notes", result.notes)
    _put_json(group, "statistics", result.statistics)
    if result.plane_waves:
        index = sorted(result.plane_waves)
        _put(group, "plane_waves/k_index", index, "1")
        _put(group, "plane_waves/wavenumber", [result.plane_waves[i][0] for i in index], "rad/m")
        _put(group, "plane_waves/weight", [result.plane_waves[i][1] for i in index], "1")


def _read_result(group: h5py.Group) -> Result:
    def text(name: str) -> Any:
        return json.loads(group[name][()])

    def triple(name: str) -> tuple[int, int, int]:
        first, second, third = group[name][()].tolist()
        return first, second, third

    cell = Cell(group["cell/lattice"][()], triple("cell/grid"), group["cell"].attrs["kinematics"])
    wavevectors = WaveVectors(
        group["wavevectors"].attrs["kind"],
        group["k_reduced"][()],
        group["wavevectors/direction"][()],
        tuple(map(tuple, text("wavevectors/corners"))),
        tuple(map(tuple, group["wavevectors/segments"][()].tolist())),
        triple("wavevectors/mesh") if "wavevectors/mesh" in group else None,
    )
    result = Result(
        cell=cell,
        wavevectors=wavevectors,
        tolerance=float(group.attrs["tolerance"]),
        **{name: text(name) for name in ("case", "versions", "notes", "statistics")},
        **{name: group[name][()] for name in _OF_BANDS | _OF_RESULT if name in group},
    )
    if "plane_waves" in group:
        waves = group["plane_waves"]
        pairs = zip(waves["wavenumber"][()], waves["weight"][()], strict=True)
        result.plane_waves = dict(zip(waves["k_index"][()].tolist(), pairs, strict=True))
    return result
