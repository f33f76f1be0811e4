"""The current code beside the first release, which is unpacked from git's history."""

import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
from measure import METHODS, best_of, measure, warm_up
from problems import nickel

RELEASE = "36fac1b"
ROOT = Path(__file__).resolve().parents[2]


@contextmanager
def unpacked_release() -> Iterator[Path]:
    """A temporary folder that holds the released package."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE, "parbloch"])
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
        yield Path(folder)


def as_released(case: dict) -> dict:
    """The release has no checks to turn off, and so lacks their keys."""
    return case | {"analysis": {}}


def release() -> Iterator[str]:
    yield "| method | release | now | speed-up | applications | memory | 300 points | over 30 |"
    yield "|---|---|---|---|---|---|---|---|"
    with unpacked_release() as folder:
        for method in METHODS:
            case, fine = (nickel({"path": ["G", "X"], "points": n}, method) for n in (30, 300))
            warm_up(case)
            released = partial(measure, as_released(case), source=folder)
            old, new, many = best_of(3, released, partial(measure, case), partial(measure, fine))
            np.testing.assert_allclose(new.omega, old.omega, rtol=2e-5)
            yield (
                f"| {method} | {old.seconds:.1f} s | {new.seconds:.1f} s "
                f"| {old.seconds / new.seconds:.2f} | {old.applications:,}, {new.applications:,} "
                f"| {old.memory / 1e9:.2f}, {new.memory / 1e9:.2f} GB "
                f"| {many.seconds:.1f} s | {many.seconds / new.seconds:.2f} |"
            )
