"""The output directory of a run: claiming it, resuming from it and finishing it."""

import os
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from parbloch.errors import InputError, RunError
from parbloch.results.result import Result
from parbloch.store import files
from parbloch.store.checkpoints import read_points, save_point
from parbloch.store.csv_files import write_reports, write_tables
from parbloch.store.lock import Lock, wait_for
from parbloch.store.results_file import Identity, read_identity, read_results, write_results

__all__ = ["OutputDirectory", "save_point"]

# A smaller realization takes longer to draw than to solve, and its ensemble's plot shows it.
_FEWEST_UNKNOWNS_DRAWN = 10_000


class OutputDirectory:
    """A context manager that holds a folder for the case with this fingerprint, on one rank.

    `overwrite` removes parbloch's files, but none of the paths in `protect`. With `shared`, the
    tasks of a job array hold the folder above their realizations together, and `overwrite` clears
    it only of another case, so that no task removes the work of the others.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        fingerprint: str,
        overwrite: bool = False,
        protect: Sequence[Path] = (),
        shared: bool = False,
    ) -> None:
        self.path = Path(path)
        self._fingerprint = fingerprint
        self._overwrite = overwrite
        self._protect = [Path(file) for file in protect]
        self._shared = shared
        self._lock = Lock(self.path / files.RECORD / "lock")
        self._resumed = False

    def __enter__(self) -> "OutputDirectory":
        record = self.path / files.RECORD
        # Claims take turns, so that tasks which start together see each other's fingerprint.
        turn = Lock(record / "turn")
        with files.reporting("write to the output directory", self.path):
            self._check_inputs_are_safe()
            if not self._overwrite and not record.exists():
                self._refuse_other_content()  # before leaving any trace in a stranger's folder
            record.mkdir(parents=True, exist_ok=True)
            try:
                if not wait_for(turn):
                    raise _in_use(self.path)
                self._claim()
            except BaseException:
                self._lock.release()
                raise
            finally:
                turn.release()
        return self

    def __exit__(self, *exception: object) -> None:
        self._lock.release()

    def resume(self, result: Result) -> int:
        """Add what is on disk to the result, and return how many wave vectors that was."""
        points = {point.index: point for point in read_points(self.path) if result.fits(point)}
        path = self.path / files.RESULTS
        stored = read_results(path) if path.exists() else None
        if isinstance(stored, Result):
            points = {i: stored.point(i) for i in stored.solved.nonzero()[0].tolist()} | points
            if result.effective_stiffness is None:
                result.effective_stiffness = stored.effective_stiffness
            result.statistics = result.statistics or stored.statistics
        for index, point in points.items():
            if not result.solved[index]:
                result.add(point)
        self._resumed = True
        return len(points)

    def begin(self, result: Result) -> None:
        """Write results.h5 as it stands, so that checkpoints can be loaded. May be repeated."""
        if not self._resumed:
            self.resume(result)
        parent = None
        if files.is_realization(self.path):
            parent = files.read_fingerprint(self.path.parent)
        write_results(self.path / files.RESULTS, result, Identity(self._fingerprint, parent))

    def finish(self, result: Result) -> None:
        """Write results.h5, the tables and the plots. A partial result keeps its checkpoints."""
        if not result.complete:
            self.resume(result)
        self.begin(result)
        if files.is_realization(self.path) and result.cell.unknowns < _FEWEST_UNKNOWNS_DRAWN:
            write_tables(result, self.path)
        else:
            write_reports(result, self.path)
        if result.complete:
            with files.reporting("remove the checkpoints in", self.path):
                for path in files.checkpoint_files(self.path):
                    path.unlink(missing_ok=True)
            with suppress(OSError):
                (self.path / files.CHECKPOINTS).rmdir()

    def _claim(self) -> None:
        clear = self._overwrite and (not self._shared or self._other_content() is not None)
        # A folder changes hands only while nobody else holds it.
        alone = not self._shared or clear or files.read_fingerprint(self.path) != self._fingerprint
        if not self._lock.acquire(shared=not alone):
            raise _in_use(self.path)
        if clear:
            self._clear(self.path)
        else:
            self._refuse_other_content()
        if not self._shared:
            for path in files.unfinished_files(self.path):
                path.unlink(missing_ok=True)
        files.write_fingerprint(self.path, self._fingerprint)
        tempfile.TemporaryFile(dir=self.path).close()  # the hidden folder alone may be writable
        if alone and self._shared and not self._lock.acquire(shared=True):
            raise _in_use(self.path)

    def _refuse_other_content(self) -> None:
        content = self._other_content()
        if content is not None:
            raise InputError(
                f"The output directory {self.path} holds {content}. "
                "Choose another with -o, or pass --overwrite to remove them."
            )

    def _other_content(self) -> str | None:
        """Describe what the folder holds that is not this case's, if anything."""
        # Files are listed before the fingerprint is read, the reverse of how they are written.
        present = [
            path
            for folder in (self.path, *files.realization_folders(self.path))
            for path in files.own_files(folder)
            if not self._is_protected(path)
        ]
        owners = {files.read_fingerprint(self.path)} - {None}
        if self.path / files.RESULTS in present:
            try:
                owners.add(read_identity(self.path / files.RESULTS).fingerprint)
            except InputError as error:
                return f"results that cannot be resumed ({str(error).rstrip('.')})"
        if not present or owners == {self._fingerprint}:
            return None
        if owners:
            return "the results of a different case, or of input files that have since changed"
        names = [str(path.relative_to(self.path)) for path in present]
        listed = ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")
        return f"files that bear parbloch's names but come from no known run: {listed}"

    def _clear(self, directory: Path) -> None:
        for folder in files.realization_folders(directory):
            self._clear_realization(folder)
        for path in files.own_files(directory) + files.unfinished_files(directory):
            if not self._is_protected(path):
                with files.reporting("remove", path):
                    path.unlink(missing_ok=True)
        for name in (files.CHECKPOINTS, files.MODES):
            with suppress(OSError):
                (directory / name).rmdir()

    def _clear_realization(self, folder: Path) -> None:
        record = folder / files.RECORD
        lock = Lock(record / "lock")
        if record.is_dir() and not lock.acquire():
            raise _in_use(folder)
        try:
            self._clear(folder)
            for name in ("fingerprint", "turn", "lock"):
                (record / name).unlink(missing_ok=True)
        finally:
            lock.release()
        for empty in (record, folder):
            with suppress(OSError):
                empty.rmdir()

    def _is_protected(self, path: Path) -> bool:
        return path.exists() and any(f.exists() and path.samefile(f) for f in self._protect)

    def _check_inputs_are_safe(self) -> None:
        for name in (files.RESULTS, *files.REPORTS):
            if self._is_protected(self.path / name):
                raise InputError(
                    f"The run would replace its own input {self.path / name}. "
                    "Rename that file, or choose another output directory with -o."
                )


def _in_use(path: Path) -> RunError:
    return RunError(
        f"The output directory {path} is in use by another running job. "
        "Wait for that job to end, or choose another directory with -o."
    )
