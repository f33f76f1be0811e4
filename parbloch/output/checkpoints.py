"""One small file for each solved wave vector, until results.h5 holds them all."""

import io
from pathlib import Path

import numpy as np

from parbloch.output.files import CHECKPOINTS, checkpoint_files, write_file
from parbloch.output.point import Point


def save_point(directory: Path, point: Point) -> None:
    """Put the point on disk atomically. Any rank may call this for its own points."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in vars(point).items() if value is not None})
    write_file(Path(directory) / CHECKPOINTS / f"point_{point.index:06d}.npz", buffer.getvalue())


def read_points(directory: Path) -> list[Point]:
    """The checkpoints in an output directory, less any that are damaged."""
    return [point for point in map(_read_point, checkpoint_files(directory)) if point is not None]


def _read_point(path: Path) -> Point | None:
    try:
        with np.load(io.BytesIO(path.read_bytes())) as archive:
            # Every member is checked in full, or a damaged name would drop the weights silently.
            if archive.zip.testzip() is not None:
                return None
            fields = {name: archive[name] for name in archive.files}
        point = Point(**{name: v if v.ndim else v.item() for name, v in fields.items()})
    except Exception:  # Damage surfaces as almost any error of zipfile or of NumPy's parser.
        return None
    return point if (point.wavenumber is None) == (point.weight is None) else None
