"""XML image files of VTK, checked before VTK sees them.

VTK allocates whatever a header claims and trusts the lengths inside the data. So it is handed a
document with only the arrays that are wanted, after their lengths have been compared.
"""

import base64
import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from parbloch.errors import InputError
from parbloch.readers.common.checks import DAMAGED, check_stored, library_errors
from parbloch.readers.common.tables import read_numbers
from parbloch.readers.vtk.library import run, to_numpy, voxel_grid, vtk_module
from parbloch.support.text import decode_text, read_bytes, wide_encoding

_MAX_BYTES = 2**34
_MAX_ELEMENTS = 100_000
_APPENDED = re.compile(rb"<AppendedData\b[^>]*>\s*_")
_FILE_KEYS = ("type", "version", "byte_order", "header_type", "compressor")


@dataclass(frozen=True, eq=False)
class ImageFile:
    root: Element
    appended: memoryview  # what follows the underscore
    points: list[int]
    voxel: np.ndarray  # (3, 3), an edge in each row

    def arrays(self, group: str) -> dict[str, Element]:
        """The numeric arrays of CellData, PointData or FieldData, by name."""
        found = self.root.findall(f"ImageData//{group}/DataArray")
        return {array.get("Name", ""): array for array in found if array.get("type") != "String"}

    def read(self, group: str, name: str) -> np.ndarray:
        """One array, as (tuples,) or (tuples, components)."""
        with library_errors("a VTK image"):
            array = self.arrays(group)[name]
            components = int(array.get("NumberOfComponents", 1))
            if group == "FieldData":
                tuples = int(array.attrib["NumberOfTuples"])
            else:
                tuples = math.prod(voxel_grid(self.points, group == "CellData"))
            if min(tuples, components) < 1:
                raise InputError(f"the array {name} is empty: {DAMAGED}")
            if array.get("format") == "ascii":
                # VTK would cut a fraction off, or wrap a number around, to fit the type.
                values = read_numbers(array.text or "", tuples * components, f"the array {name}")
            else:
                values = self._decode(array, tuples * components)
        return values.reshape(tuples, components) if components > 1 else values

    def _decode(self, array: Element, count: int) -> np.ndarray:
        size = count * np.dtype(array.attrib["type"].lower()).itemsize
        raw = array.get("format") == "appended" and self.root[-1].get("encoding") == "raw"
        if array.get("format") == "appended":
            stored = self.appended[int(array.attrib["offset"]) :]
        else:
            stored = memoryview("".join((array.text or "").split()).encode())
        stored = stored[: self._stored_length(stored, raw, size, array.get("Name", ""))]

        root = Element("VTKFile", {k: v for k, v in self.root.items() if k in _FILE_KEYS})
        extent = f"0 {count - 1} 0 0 0 0"
        piece = SubElement(
            SubElement(root, "ImageData", WholeExtent=extent), "Piece", Extent=extent
        )
        attributes = {
            "type": array.attrib["type"],
            "Name": "v",
            "format": "appended",
            "offset": "0",
        }
        SubElement(SubElement(piece, "PointData"), "DataArray", attributes)
        SubElement(root, "AppendedData", encoding="raw" if raw else "base64").text = "_@"
        before, after = ElementTree.tostring(root).split(b"_@")
        reader = vtk_module("vtkIOXML").vtkXMLImageDataReader()
        reader.ReadFromInputStringOn()
        reader.SetInputString(b"".join([before, b"_", stored, b"\n", after]))
        return to_numpy(run(reader).GetPointData().GetArray("v"))

    def _stored_length(self, stored: memoryview, raw: bool, size: int, name: str) -> int:
        """How much of `stored` the array takes, if its own header agrees with `size` bytes."""
        order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        word = np.dtype(order + ("u8" if self.root.get("header_type") == "UInt64" else "u4"))

        def length(count: int) -> int:
            return count if raw else 4 * -(-count // 3)

        def words(count: int) -> list[int]:
            head = stored[: length(count * word.itemsize)]
            check_stored(f"the array {name}", length(count * word.itemsize), len(head), False)
            return np.frombuffer(head if raw else base64.b64decode(head), word, count).tolist()

        if self.root.get("compressor"):
            blocks, full, last = words(3)
            claimed = (blocks - 1) * full + (last or full)
            packed = sum(words(3 + blocks)[3:])
            total = length((3 + blocks) * word.itemsize) + length(packed)
            check_stored(f"the array {name}", max(size, full), packed)
        else:
            claimed, total = words(1)[0], length(word.itemsize + size)
            # Some writers encode the length apart from the data.
            if not raw and bytes(stored[: length(word.itemsize)]).endswith(b"="):
                total = length(word.itemsize) + length(size)
        if claimed != size:
            raise InputError(f"the array {name} has {claimed:,} bytes, not {size:,}: {DAMAGED}")
        check_stored(f"the array {name}", total, len(stored), compressed=False)
        if not raw and not re.fullmatch(
            rb"[A-Za-z0-9+/]*={0,2}[A-Za-z0-9+/]*={0,2}", stored[:total]
        ):
            raise InputError(f"the array {name} is not valid base64: {DAMAGED}")
        return total


def open_image(path: Path) -> ImageFile:
    """Parse the XML of a .vti file, leaving the arrays encoded."""
    data = read_bytes(path, _MAX_BYTES)
    if wide_encoding(data):
        data = decode_text(data, path).encode()
    marker = _APPENDED.search(data)
    appended = memoryview(b"")
    if marker:
        stop = data.rfind(b"</AppendedData>")
        if stop < marker.end():
            raise InputError(f"its appended data have no end: {DAMAGED}")
        appended = memoryview(data)[marker.end() : stop]
        data = data[: marker.end()] + data[stop:]
    text = decode_text(data, path)
    if re.search(r"<!(DOCTYPE|ENTITY)", text) or text.count("<") > _MAX_ELEMENTS:
        raise InputError(
            f"it defines XML entities or has more than {_MAX_ELEMENTS} tags, as no VTK image does; "
            "export it again"
        )
    with library_errors("XML"):
        root = ElementTree.fromstring(text[max(text.find("<VTKFile"), 0) :])
    image, pieces = root.find("ImageData"), root.findall("ImageData/Piece")
    if image is None:
        raise InputError(
            f"it holds a VTK {root.get('type', 'data set')}, not a voxel image; export it as .vti"
        )

    def numbers(element: Element, key: str, default: str, count: int) -> np.ndarray:
        values = read_numbers(element.get(key, default), count, key)
        if not np.isfinite(values).all():
            raise InputError(f"{key} is not finite: {DAMAGED}")
        return values

    extent = numbers(image, "WholeExtent", "", 6)
    points = [int(n) + 1 for n in extent[1::2] - extent[::2]]
    voxel_grid(points, on_cells=True)
    if len(pieces) != 1 or (numbers(pieces[0], "Extent", "", 6) != extent).any():
        raise InputError("it is not stored as one piece of its whole extent; save it as one piece")
    direction = numbers(image, "Direction", "1 0 0 0 1 0 0 0 1", 9).reshape(3, 3)
    return ImageFile(root, appended, points, (direction * numbers(image, "Spacing", "", 3)).T)
