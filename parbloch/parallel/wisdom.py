"""Keep FFTW's measured plans between runs, in the user's cache folder if it can be written."""

import os
import platform
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np
from mpi4py_fft import fftw

# Planning that took less than this has nothing new worth saving.
_SECONDS = 0.1
# On a large grid, trying every plan would take longer than the best one saves.
_LONGEST_PLANNING = 1.0


@contextmanager
def remembered_plans(dtype: np.dtype, save: bool) -> Iterator[None]:
    """Plans made inside start from the saved wisdom, and add to it if `save` is set."""
    library, path = fftw.fftlib[dtype.char], _import_wisdom(dtype.char)
    start = time.monotonic()
    library.set_timelimit(_LONGEST_PLANNING)
    yield
    library.set_timelimit(-1)
    if save and path is not None and time.monotonic() - start > _SECONDS:
        # Renaming is atomic, so jobs that start together read whole files or none.
        partial = path.with_suffix(f".{uuid.uuid4().hex}")
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            if library.export_wisdom(bytearray(os.fsencode(partial))):
                partial.replace(path)
            partial.unlink(missing_ok=True)


@cache
def _import_wisdom(precision: str) -> Path | None:
    """Load the saved plans for this kind of processor, and return the path of their file."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    except RuntimeError:  # no home
        return None
    processor = platform.machine()
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        processor = next((line for line in lines if line.startswith("flags")), processor)
    path = folder / "parbloch" / f"fftw-{precision}-{zlib.crc32(processor.encode()):08x}.wisdom"
    # The first plan sets up FFTW's threads, and wisdom read before that is rejected.
    fftw.fftn(np.zeros(2, precision), flags=(fftw.FFTW_ESTIMATE,))
    fftw.fftlib[precision].import_wisdom(bytearray(os.fsencode(path)))  # ignores a damaged file
    return path
