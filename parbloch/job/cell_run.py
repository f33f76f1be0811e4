"""Solve one cell's diagram on a set of ranks: distribute, resume, sweep, collect and store."""

import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parbloch.discretization.medium import Medium
from parbloch.job.layout import Layout, share_points
from parbloch.job.progress import Log
from parbloch.microstructure.voxels import Microstructure, Voxels
from parbloch.parallel.failure import on_root, wait_quietly
from parbloch.parallel.groups import split
from parbloch.parallel.nodes import peak_memory
from parbloch.parallel.slab import Box, Slab
from parbloch.parallel.tally import Tally
from parbloch.parallel.team import Team
from parbloch.plots.pictures import plot_inverse_pole_figure, plot_microstructure
from parbloch.results.result import Result
from parbloch.store.directory import OutputDirectory
from parbloch.store.export import export_cell
from parbloch.store.quantities import Point
from parbloch.studies.bands.cost import FULL_SOLVE
from parbloch.studies.bands.worker import Worker


@dataclass(frozen=True, eq=False)
class Diagram:
    """What every rank knows of the cell to solve."""

    layout: Layout
    groups: int
    directory: Path | None
    versions: dict[str, str]
    tally: Tally
    log: Log

    def solve(
        self,
        comm: MPI.Comm,
        microstructure: Microstructure | None,
        folder: OutputDirectory | None,
    ) -> Result | None:
        """Collective. Only rank 0 has the microstructure and the folder, and gets the result."""
        model = self.layout.model
        start = time.perf_counter()
        with ExitStack() as stack:
            group, members = stack.enter_context(split(comm, self.groups, model.most_slabs))
            slab = None if members is None else Slab(Team(members), model.study.cell.grid)
            voxels = _distribute(comm, microstructure, None if slab is None else slab.real_box)
            medium = Medium(model.study.cell, voxels, slab) if voxels and slab else None
            del voxels
            result = self._empty_result(medium, microstructure) if comm.rank == 0 else None
            missing, homogenize = on_root(comm, self._begin, result, microstructure, folder)

            points: list[Point] = []
            if medium is not None and (len(missing) or homogenize):
                worker = Worker(model.study, medium, self.directory)
                stack.callback(worker.destroy)
                if homogenize and group == 0:
                    effective = worker.homogenize()
                    if result is not None:
                        result.effective_stiffness = effective
                own = self._share(missing, comm.size, group)
                points = self._sweep(worker, own, medium.slab.team.rank == 0)
        wait_quietly(comm, self.tally.poll)
        gathered = comm.gather((points, peak_memory()))
        if result is not None and gathered is not None:
            for point in (point for part, _ in gathered for point in part):
                result.add(point)
            if len(missing) or not result.statistics:
                result.statistics = {
                    "method": model.method,
                    "precision": model.study.dtype.name,
                    "ranks": comm.size,
                    "groups": self.groups,
                    "seconds": time.perf_counter() - start,
                    "peak_memory": max(peak for _, peak in gathered),
                    "total_memory": sum(peak for _, peak in gathered),
                    "estimated_memory": int(self.layout.rank_bytes.sum() / self.layout.parties),
                }
        on_root(comm, lambda: folder.finish(result) if folder and result else None)
        return result

    def _empty_result(self, medium: Medium | None, microstructure: Microstructure | None) -> Result:
        assert medium is not None and microstructure is not None
        study = self.layout.model.study
        case = study.case
        result = Result.empty(
            study.cell,
            study.wavevectors,
            case.bands,
            case.solver.tolerance,
            case.resolved(),
            self.versions,
            list(microstructure.notes),
            medium.density_unit,
            medium.voigt * medium.stiffness_unit,
            medium.reuss * medium.stiffness_unit,
        )
        if case.analysis.unfold:
            line = np.array(case.analysis.unfold.direction) @ study.cell.reciprocal
            result.unfold_direction = line / np.linalg.norm(line)
        return result

    def _begin(
        self, result: Result, microstructure: Microstructure, folder: OutputDirectory | None
    ) -> tuple[np.ndarray, bool]:
        """Resume; returns the wave vectors left, and whether the homogenisation is left."""
        case = self.layout.model.study.case
        if folder is not None:
            if count := folder.resume(result):
                total = len(result.solved)
                self.log(f"resuming {folder.path}: {count} of {total} wave vectors are solved")
                self.tally.post("resumed", count, 0.0)
            folder.begin(result)
            for suffix in case.output.export:
                path = folder.path / f"cell.{suffix}"
                if not any(path.exists() and path.samefile(file) for file in case.input_files()):
                    export_cell(microstructure, path)
            if case.output.microstructure:
                plot_microstructure(microstructure, folder.path / "microstructure.png")
                if microstructure.grains.euler is not None:
                    plot_inverse_pole_figure(
                        microstructure, folder.path / "inverse_pole_figure.png"
                    )
        homogenize = case.analysis.homogenize and result.effective_stiffness is None
        return np.flatnonzero(~result.solved), homogenize

    def _share(self, missing: np.ndarray, ranks: int, group: int) -> np.ndarray:
        """The group's part of the missing wave vectors; equivalent ones stay together."""
        model = self.layout.model
        classes = np.unique(model.study.classes[missing])
        points = model.study.points[classes]
        cuts, _ = share_points(model, points, ranks, self.groups, self.layout.capacity)
        return missing[
            np.isin(model.study.classes[missing], classes[cuts[group] : cuts[group + 1]])
        ]

    def _sweep(self, worker: Worker, indices: np.ndarray, leader: bool) -> list[Point]:
        """Solve the group's wave vectors; only its leader reports and keeps them."""
        model, capacity = self.layout.model, self.layout.capacity
        if leader:
            distinct = model.study.points[np.unique(model.study.classes[indices])]
            self.tally.post("expected", len(indices), float(model.work(distinct, capacity).sum()))
        points = []
        for solved in worker.solve(indices, model.method, capacity):
            if leader:
                points += solved
                # A reduced solve is an application a band, or more if it needed corrections.
                reduced = max(1.0, solved[0].applications / model.study.case.bands)
                work = FULL_SOLVE[model.method] if solved[0].solved_in_full else reduced
                self.tally.post("solved", len(solved), work)
        return points


def _distribute(
    comm: MPI.Comm, microstructure: Microstructure | None, box: Box | None
) -> Voxels | None:
    """Each rank's voxels: generated where they are needed, or cut from rank 0's grid and sent."""
    shared = comm.bcast(
        microstructure if microstructure and not microstructure.holds_grid else None
    )
    if shared is not None:
        return None if box is None else shared.voxels(box)
    boxes = comm.gather(box)
    if microstructure is None or boxes is None:
        return None if box is None else comm.recv(source=0)
    for rank, other in enumerate(boxes[1:], 1):
        if other is not None:
            comm.send(microstructure.voxels(other), rank)
    return microstructure.voxels(boxes[0])
