"""One small file for the record of each finished task, until results.h5 holds them all."""

import io
import zlib
from pathlib import Path

import numpy as np

from parbloch.store.files import CHECKPOINTS, checkpoint_files, write_file
from parbloch.store.study_result import Record


def save_record(directory: Path, record: Record) -> None:
    """Put the record on disk atomically. Any rank may call this for its own tasks."""
    buffer = io.BytesIO()
    np.savez(buffer, **{name: value for name, value in vars(record).items() if value is not None})
    path = Path(directory) / CHECKPOINTS / f"point_{record.index:06d}.npz"
    write_file(path, _with_checksum(buffer.getvalue()))


def read_records(directory: Path) -> list[Record]:
    """The checkpoints in an output directory, except for any that are damaged."""
    records = map(_read_record, checkpoint_files(directory))
    return [record for record in records if record is not None]


def _read_record(path: Path) -> Record | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    if len(content) <= 4 or content != _with_checksum(content[:-4]):
        return None
    with np.load(io.BytesIO(content[:-4])) as archive:
        return Record(**{name: v if v.ndim else v.item() for name, v in archive.items()})


def _with_checksum(content: bytes) -> bytes:
    """A zip archive has checksums of its own, but they do not cover its list of members."""
    return content + zlib.crc32(content).to_bytes(4, "little")
