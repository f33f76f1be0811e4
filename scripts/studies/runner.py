"""Solve an example case, or a variant of it, in a folder of its own."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import parbloch
from parbloch import Ensemble, Result

CASES = Path(__file__).resolve().parents[2] / "jobs" / "cases"
SMALL_SOLID = "cell.grid=[16, 16, 16]"
# Fewer grains, so that each still spans a few voxels of the small grid.
LARGE_GRAINS = "microstructure.grain_diameter.mean=300 um"


@dataclass(frozen=True)
class Runner:
    output: Path
    quick: bool
    overwrite: bool

    def solve(
        self, case: str, *overrides: str, variant: str = "", quick: Sequence[str] = ()
    ) -> Result | Ensemble:
        """Solve the case; all ranks must call this.

        Overrides are written as for --set. Those in `quick` apply only with --quick.
        """
        start = time.perf_counter()
        folder = self.folder(case, variant)
        changes = [*overrides, *(quick if self.quick else ())]
        loaded = parbloch.load_case(CASES / f"{case}.yaml", changes)
        result = parbloch.solve(loaded, directory=folder, overwrite=self.overwrite)
        if MPI.COMM_WORLD.rank == 0:
            print(f"solved {folder} ({time.perf_counter() - start:.1f} s)", flush=True)
        return result

    def folder(self, case: str, variant: str = "") -> Path:
        return self.output / (f"{case}-{variant}" if variant else case)
