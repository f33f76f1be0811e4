"""Whether the run has finished work on disk, for the message of a run that is stopped."""

from contextlib import suppress
from pathlib import Path

from parbloch.store import files

_directories: set[Path] = set()


def note_directory(path: Path) -> None:
    """Call once the run has claimed the folder, so that whatever it holds belongs to this case."""
    _directories.add(path)


def work_is_saved() -> bool:
    """The disk is asked, since other ranks save their tasks before rank 0 hears of them."""
    with suppress(OSError):
        for directory in tuple(_directories):
            for folder in (directory, *files.realization_folders(directory)):
                # The checkpoints are removed only after the tables have been written.
                if files.checkpoint_files(folder) or any(
                    (folder / name).exists() for name in files.REPORTS
                ):
                    return True
    return False
