"""Recognise the format of a microstructure file from its contents, and call its reader."""

import importlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path

from parbloch.errors import InputError
from parbloch.microstructure.grain_map import GrainMap
from parbloch.readers.common.checks import format_grid
from parbloch.readers.common.hdf5 import flush_if_open, open_hdf5
from parbloch.readers.common.named_table import find_headings
from parbloch.readers.common.options import ReadOptions
from parbloch.readers.common.oriented_rows import angle_names
from parbloch.readers.common.tables import is_number, split_fields
from parbloch.readers.ebsd.scan import Scan, ebsd_map, in_map_frame
from parbloch.support.text import read_head, wide_encoding


@dataclass(frozen=True)
class _Format:
    """A file format and where its reader is.

    `name` appears in messages. `module` is relative to this package and holds the reader
    `function`. `options` names the fields of `ReadOptions` that apply to the format.
    """

    name: str
    module: str
    options: tuple[str, ...] = ()
    function: str = "read"


_ARRAY_KEYS = ("angle_unit", "array", "axes")
_NPZ = _Format("NumPy archive (.npz)", "grids.native", _ARRAY_KEYS, "read_npz")
_H5 = _Format("file of HDF5 arrays", "grids.native", _ARRAY_KEYS, "read_h5")
_VTI = _Format("VTK image (.vti)", "vtk.vti", ("array", "material_file"))
_VTK = _Format("legacy VTK image", "vtk.legacy", ("array",))
_TESR = _Format("Neper raster (.tesr)", "grids.neper", ("angle_unit",))
_DREAM3D = _Format("DREAM.3D file", "grids.dream3d", ("array", "angle_unit"))
_EVPFFT = _Format("EVPFFT text", "grids.evpfft", ("angle_unit", "material_file", "stiffness_unit"))
_ANG = _Format("EDAX map (.ang)", "ebsd.ang", ("angle_unit", "euler_frame"))
_CTF = _Format(
    "Oxford map (.ctf)", "ebsd.ctf", ("angle_unit", "euler_frame", "acquisition_rotation")
)
_TIFF = _Format("TIFF image", "images.tiff")
_PNG = _Format("PNG image", "images.png")
_NPY = _Format("NumPy array (.npy)", "images.npy", ("axes",))

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SIGNATURES = {
    b"PK\x03\x04": _NPZ,
    b"\x93NUMPY": _NPY,
    b"\x89PNG": _PNG,
    **dict.fromkeys([b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"], _TIFF),
}
# Patterns that identify text formats. They are tried in this order on the start of the file,
# converted to lower case.
_TEXT_MARKERS = {
    r"<vtkfile": _VTI,
    r"#\s*vtk\s+datafile": _VTK,
    r"\*\*\*tesr": _TESR,
    r"channel\s+text\s+file|^\W*jobmode\b": _CTF,
    r"^\W*#\W*(tem_pixperum|x-star|materialname|grid:\W*(sqr|hex)grid|ncols_odd)": _ANG,
}
# How some files that we cannot read begin, and what to tell the user about each.
_UNSUPPORTED = {
    rb"\xff\xd8\xff": "it is a JPEG image, which blurs labels; export the original as PNG or TIFF",
    rb"\x1f\x8b": "it is compressed with gzip; unpack it first",
    rb"\s*\*\*\*tess": "it is a Neper .tess file; rasterise it with neper -T -format tesr",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the real file with git lfs pull",
}
_BY_SUFFIX = {".ang": _ANG, ".ctf": _CTF}
_HEAD_BYTES = 2**16


def read_grain_map(path: Path, options: ReadOptions) -> GrainMap:
    """Read a microstructure file of any supported format."""
    name, contents = read_contents(path, options)
    with about_file(path):
        grain_map = ebsd_map(contents) if isinstance(contents, Scan) else contents
    summary = f"read {path.name}: {name}, grid {format_grid(grain_map.grid)}"
    return replace(grain_map, notes=(summary, *grain_map.notes))


def read_contents(path: Path, options: ReadOptions) -> tuple[str, GrainMap | Scan]:
    """The name of a file's format, and its voxels or, for an EBSD file, its points."""
    head = _head(path)
    with about_file(path):
        kind = _recognise(path, head)
        check_keys_apply(options, kind.options, kind.name)
        module = importlib.import_module(f"{__package__}.{kind.module}")
        contents = getattr(module, kind.function)(path, options)
    if isinstance(contents, Scan):
        contents = in_map_frame(contents, options.euler_frame)
    return kind.name, contents


def check_keys_apply(options: ReadOptions, allowed: tuple[str, ...], name: str) -> None:
    """Refuse the keys that are set but not `allowed` for the format called `name`."""
    for field in fields(options):
        if getattr(options, field.name) is not None and field.name not in allowed:
            raise InputError(f"{field.name} does not apply to a {name}; remove that key")


def holds_map(path: Path) -> bool:
    """Whether a file that should give orientations is a microstructure, and not a list."""
    head = _head(path)
    try:
        kind = _recognise(path, head)
    except InputError:
        return False
    if kind not in (_ANG, _CTF, _EVPFFT):
        return True
    # These three are recognised by signs that a list may have too.
    text = _text_of(head)
    if kind == _CTF:
        return re.search(r"(?im)channel\s+text\s+file|^\W*jobmode\b", text) is not None
    rows = (row for row in map(split_fields, text.split("\n")) if all(map(is_number, row)))
    width = next((len(row) for row in rows if len(row) >= 3), 0)
    if kind == _ANG and path.suffix.lower() == ".ang":
        return width >= 5
    is_list = find_headings(text, lambda names: angle_names(names) is not None)
    return width >= 7 and (not is_list or "column_" in is_list[0].text.lower())


def side_files(path: Path, options: ReadOptions) -> list[Path]:
    """The other files that reading `path` would open, such as DAMASK's material.yaml.

    A fault in `path` is not reported here, but later, when the file is read.
    """
    if options.material_file is not None:
        return [options.material_file]
    try:
        kind = _recognise(path, _head(path))
        if kind not in (_VTI, _TESR):
            return []
        return importlib.import_module(f"{__package__}.{kind.module}").side_files(path)
    except InputError:
        return []


@contextmanager
def about_file(path: Path) -> Iterator[None]:
    """Put `path` at the start of any InputError raised inside, unless it names the file already."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in memory; export a smaller region") from None


def _head(path: Path) -> bytes:
    flush_if_open(path)
    return read_head(path, _HEAD_BYTES)


def _text_of(head: bytes) -> str:
    text = head.decode(wide_encoding(head) or "utf-8", errors="replace")
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff"))


def _recognise(path: Path, head: bytes) -> _Format:
    """The format of a file, from its first bytes `head` or, failing that, from its extension."""
    if not head:
        raise InputError("the file is empty; copy or export it again")
    # MATLAB and some other programs write a header of their own before the HDF5 signature.
    if any(head.startswith(_HDF5_SIGNATURE, offset) for offset in (0, 512, 1024, 2048)):
        with open_hdf5(path) as file:
            return _DREAM3D if {"DataContainers", "DataStructure"} & set(file) else _H5
    for signature, kind in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    for pattern, reason in _UNSUPPORTED.items():
        if re.match(pattern, head):
            raise InputError(reason)
    text = _text_of(head).lower()
    for marker, kind in _TEXT_MARKERS.items():
        if re.search(marker.replace(r"\W", r"[^\w\n]"), text, re.MULTILINE):
            return kind
    if path.suffix.lower() in _BY_SUFFIX:
        return _BY_SUFFIX[path.suffix.lower()]
    rows = map(split_fields, text.split("\n"))
    if any(len(row) == 8 and all(map(is_number, row)) for row in rows):
        return _EVPFFT
    raise InputError(
        "its format is not recognised, or its start is damaged or truncated. A microstructure "
        "file is one of: .npz, .h5, .vti, .tesr, .dream3d, EVPFFT text (8 columns), .ang, .ctf, "
        ".vtk, TIFF, PNG, .npy. A list of orientations goes under texture: {file: ...} instead"
    )
