"""Reading and writing results.h5, whose layout docs/outputs.md describes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py

from parbloch.errors import InputError
from parbloch.store.checkpoints import read_records
from parbloch.store.files import RESULTS, read_fingerprint, write_file
from parbloch.store.quantities import JSON, quantities, write_dataset
from parbloch.store.study_result import SingleResult, StudyResult

FORMAT_VERSION = 1


class Identity(NamedTuple):
    """What a file is the result of."""

    fingerprint: str | None
    parent: str | None  # the fingerprint of its ensemble, if it is a realization
    study: str
    case: dict[str, Any]
    complete: bool
    discretization: str


def write_results(
    path: Path, result: StudyResult, fingerprint: str | None, parent: str | None = None
) -> None:
    # The file is built in memory, because HDF5 reports a full disk badly and takes file locks that
    # some clusters lack.
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format"] = "parbloch"
        file.attrs["format_version"] = FORMAT_VERSION
        identity = {"fingerprint": fingerprint, "parent": parent, "study": result.study}
        file.attrs.update({name: text for name, text in identity.items() if text})
        _write_group(file, result)
        for table, columns in result._tables().items():
            for column in columns if table != result.study else ():
                write_dataset(file, f"{table}/{column.name}", column.values, column.units)
    write_file(path, buffer.getvalue())


def read_identity(path: Path) -> Identity:
    with _opened(path) as file:
        # The first release knew only bands, and so named no study.
        study = file.attrs.get("study", "bands")
        fingerprints = file.attrs.get("fingerprint"), file.attrs.get("parent")
        case, complete = JSON.read(file, "case"), bool(file.attrs["complete"])
        scheme = JSON.read(file, "discretization") if "discretization" in file else "fourier"
        return Identity(*fingerprints, study, case, complete, scheme)


def read_results(path: Path, kind: type[SingleResult]) -> StudyResult:
    """The file as a result of this class, or as an ensemble of them."""
    with _opened(path) as file:
        return _read_result(file, kind)


def read_json(path: Path, name: str) -> Any:
    with _opened(path) as file:
        return JSON.read(file, name)


def read_values(path: Path, kind: type[SingleResult]) -> dict[int, StudyResult]:
    """The results that the file of a series holds, by the index of their value."""
    with _opened(path) as file:
        groups = file.get("values", {})
        return {int(name): _read_result(groups[name], kind) for name in groups}


def read_with_checkpoints(path: Path, kind: type[SingleResult]) -> StudyResult:
    """As `read_results`, with the tasks that a stopped or running job has saved beside the file."""
    # Read the checkpoints first, since a run that finishes meanwhile moves them into results.h5.
    records = read_records(path.parent) if path.name == RESULTS else []
    result = read_results(path, kind)
    if records and isinstance(result, SingleResult):
        same_case = read_fingerprint(path.parent) in (None, read_identity(path).fingerprint)
        for record in records:
            if same_case and result.fits(record) and not result.solved[record.index]:
                result.add(record)
    return result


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


def _write_group(group: h5py.Group, result: StudyResult) -> None:
    group.attrs["complete"] = result.complete
    for name, quantity in quantities(result).items():
        if (value := getattr(result, name)) is not None:
            quantity.encoding.write(group, name, value, quantity.units)
    for column in result._derived():
        write_dataset(group, *column)
    for name, part in result._parts().items():
        _write_group(group.create_group(name), part)


def _read_result(group: h5py.Group, kind: type[SingleResult]) -> StudyResult:
    if "realizations" not in group:
        return _read_group(group, kind)
    groups = group["realizations"]
    return kind._combine([_read_group(groups[name], kind) for name in sorted(groups, key=int)])


def _read_group(group: h5py.Group, kind: type[SingleResult]) -> SingleResult:
    """A quantity that the group lacks takes its default. If it has none, TypeError is raised."""
    values = {}
    for name, quantity in quantities(kind).items():
        if name in group or name in group.attrs:
            values[name] = quantity.encoding.read(group, name)
    return kind(**values)
