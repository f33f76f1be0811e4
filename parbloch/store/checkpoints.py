"""One small file for each solved wave vector, until results.h5 holds them all."""

import io
import zlib
from pathlib import Path

import numpy as np

from parbloch.store.files import CHECKPOINTS, checkpoint_files, write_file
from parbloch.store.quantities import Point


def save_point(directory: Path, point: Point) -> None:
    """Put the point on disk atomically. Any rank may call this for its own points."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in vars(point).items() if value is not None})
    path = Path(directory) / CHECKPOINTS / f"point_{point.index:06d}.npz"
    write_file(path, _signed(buffer.getvalue()))


def read_points(directory: Path) -> list[Point]:
    """The checkpoints in an output directory, less any that are damaged."""
    return [point for point in map(_read_point, checkpoint_files(directory)) if point is not None]


def _read_point(path: Path) -> Point | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if len(content) <= 4 or content != _signed(content[:-4]):
        return None
    with np.load(io.BytesIO(content[:-4])) as archive:
        return Point(**{name: v if v.ndim else v.item() for name, v in archive.items()})


def _signed(content: bytes) -> bytes:
    """With a checksum appended: the archive's own do not cover its list of members."""
    return content + zlib.crc32(content).to_bytes(4, "little")
