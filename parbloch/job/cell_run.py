"""Run a study on one cell: distribute the voxels, resume, run the tasks, collect and store."""

import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parbloch.job.distribution import distribute_voxels
from parbloch.job.layout import Layout, group_speeds
from parbloch.job.progress import Log
from parbloch.microstructure.voxels import Microstructure
from parbloch.parallel.failure import on_root, wait_quietly
from parbloch.parallel.groups import split
from parbloch.parallel.messages import gather
from parbloch.parallel.nodes import peak_memory
from parbloch.parallel.tally import Tally
from parbloch.parallel.team import Team
from parbloch.store.checkpoints import save_record
from parbloch.store.directory import OutputDirectory
from parbloch.store.export import export_cell
from parbloch.store.study_result import Record, SingleResult
from parbloch.studies.interface import Worker


@dataclass(frozen=True, eq=False)
class CellRun:
    """What every rank of a pool knows about its work on one cell."""

    layout: Layout
    groups: int  # in this pool
    directory: Path | None
    versions: dict[str, str]
    tally: Tally
    log: Log

    def solve(
        self, comm: MPI.Comm, microstructure: Microstructure | None, folder: OutputDirectory | None
    ) -> SingleResult | None:
        """Collective. Only rank 0 has the microstructure and the folder, and gets the result."""
        study, scheme = self.layout.study, self.layout.study.discretization
        start = time.perf_counter()
        with ExitStack() as stack:
            group, members = stack.enter_context(split(comm, self.groups, scheme.max_slabs))
            slab = None if members is None else scheme.slab(Team(members))
            voxels = distribute_voxels(
                comm, microstructure, None if slab is None else slab.real_box
            )
            operator = scheme.build(voxels, slab) if voxels and slab else None
            del voxels
            result = None
            if operator is not None:
                stack.callback(operator.destroy)
                if microstructure is not None:
                    result = study.empty_result(
                        operator.medium, microstructure.notes, self.versions
                    )
            missing, lacks_cell_values = on_root(comm, self._begin, result, microstructure, folder)

            records: list[Record] = []
            if operator is not None:
                worker = study.worker(operator, self.directory)
                if lacks_cell_values and group == 0:
                    values = worker.cell_values()
                    if result is not None:
                        vars(result).update(values)
                speeds = group_speeds(study, comm.size, self.groups)
                own = study.share(missing, speeds, self.layout.capacity)[group]
                records = self._run_tasks(worker, own, leader=operator.team.rank == 0)
                del worker
        wait_quietly(comm, self.tally.poll)
        gathered = gather(comm, (records, peak_memory()))
        if result is not None and gathered is not None:
            for record in (record for part, _ in gathered for record in part):
                result.add(record)
            if len(missing) or not result.statistics:
                result.statistics = {
                    "method": study.method,
                    "precision": scheme.dtype.name,
                    "ranks": comm.size,
                    "groups": self.groups,
                    "seconds": time.perf_counter() - start,
                    "peak_memory": max(peak for _, peak in gathered),
                    "total_memory": sum(peak for _, peak in gathered),
                    "estimated_memory": int(self.layout.rank_bytes.sum() / self.layout.pools),
                }
        on_root(comm, lambda: folder.finish(result) if folder and result else None)
        return result

    def _begin(
        self, result: SingleResult, microstructure: Microstructure, folder: OutputDirectory | None
    ) -> tuple[np.ndarray, bool]:
        """Resume. Returns the tasks that are left, and whether the cell's own values are."""
        study = self.layout.study
        if folder is not None:
            if count := folder.resume(result):
                done = f"{count} of {study.task_count} {study.task_name}"
                self.log(f"resuming {folder.path}: {done} are solved")
                self.tally.post("resumed", count, 0.0)
            folder.begin(result)
            self._write_cell_files(microstructure, folder)
        return np.flatnonzero(~result.solved), study.lacks_cell_values(result)

    def _write_cell_files(self, microstructure: Microstructure, folder: OutputDirectory) -> None:
        output = self.layout.study.case.output
        for suffix in output.export:
            path = folder.path / f"cell.{suffix}"
            if not folder.is_input(path):
                export_cell(microstructure, path)
        if output.microstructure:
            from parbloch.plots.cell_plot import draw_cell
            from parbloch.plots.figures import save_figure
            from parbloch.plots.pole_plot import draw_inverse_poles

            save_figure(draw_cell(microstructure), folder.path / "microstructure.png")
            if microstructure.grains.euler is not None:
                poles = draw_inverse_poles(microstructure.grains)
                save_figure(poles, folder.path / "inverse_pole_figure.png")

    def _run_tasks(self, worker: Worker, tasks: np.ndarray, leader: bool) -> list[Record]:
        """Run the group's tasks. Only its first rank, the leader, saves and returns the records."""
        capacity = self.layout.capacity
        if leader:
            self.tally.post("expected", len(tasks), self.layout.study.work(tasks, capacity))
        kept = []
        for records, work in worker.run(tasks, capacity):
            if leader:
                if self.directory is not None:
                    for record in records:
                        save_record(self.directory, record)
                kept += records
                self.tally.post("solved", len(records), work)
        return kept
