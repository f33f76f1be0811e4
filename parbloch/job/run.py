"""Run a case on a communicator, from its file to its result."""

import io
import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from numbers import Integral
from pathlib import Path
from typing import Any

from mpi4py import MPI
from ruamel.yaml import YAML
from threadpoolctl import threadpool_limits

from parbloch.case import Case, build_microstructure, load_case
from parbloch.case.load import Overrides
from parbloch.job.cell_run import CellRun
from parbloch.job.layout import Layout, Nodes, choose_layout, refuse_oversized
from parbloch.job.outcome import conclude, output_directory
from parbloch.job.progress import Log, Progress
from parbloch.job.provenance import output_folder, versions
from parbloch.job.saved_work import note_directory
from parbloch.microstructure.voxels import Microstructure
from parbloch.parallel.failure import check_launcher, ending_the_job, on_root
from parbloch.parallel.groups import split
from parbloch.parallel.messages import gather
from parbloch.parallel.nodes import survey
from parbloch.parallel.tally import Tally
from parbloch.parallel.team import Team
from parbloch.results.merging import merge
from parbloch.store.directory import OutputDirectory
from parbloch.store.files import realization_folder
from parbloch.store.study_result import SingleResult, StudyResult
from parbloch.studies.bands.band_study import BandStudy
from parbloch.studies.interface import Study
from parbloch.support.caller_values import wrong_argument
from parbloch.support.jit import announcing_compilation
from parbloch.support.threads import user_chose_threads

Source = str | os.PathLike[str] | Mapping[str, Any] | Case

_COMPILING = "compiling the kernels, which takes some seconds; later runs read them from a cache"


@dataclass(frozen=True)
class Options:
    """How to run a case: what the command line can say beyond the case itself."""

    directory: Path | None = None
    always_write: bool = False  # to `results` beside the case, if no directory is named
    groups: int | None = None
    overwrite: bool = False
    overrides: Overrides = ()
    petsc_options: Sequence[str] = ()
    realization: int | None = None  # solve only this one, as a task of a job array
    check: bool = False
    log: Log | None = None


def run(source: Source, comm: MPI.Comm | None, options: Options) -> StudyResult | None:
    """Collective; every rank gets the result, or None after a check."""
    if comm is None:
        check_launcher()
    elif not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        advice = "an MPI communicator (give directory and overrides by name)"
        raise wrong_argument("comm", advice, comm)
    if options.groups is not None and not isinstance(options.groups, Integral):
        raise wrong_argument("groups", "a whole number", options.groups)
    own = (MPI.COMM_WORLD if comm is None else comm).Dup()
    try:
        with ending_the_job(own), ExitStack() as stack:
            return _Run(source, own, options, stack).execute()
    finally:
        own.Free()  # safe after an error, since it does not wait for other ranks


def _study_class(case: Case) -> Any:
    if case.attenuation is None:
        return BandStudy
    from parbloch.studies.attenuation.attenuation_study import AttenuationStudy  # slow to import

    return AttenuationStudy


class _Run:
    def __init__(self, source: Source, comm: MPI.Comm, options: Options, stack: ExitStack) -> None:
        self.comm, self.options, self.stack = comm, options, stack
        self.microstructure: Microstructure | None = None  # on rank 0 alone
        nodes = survey(comm)
        if comm.rank > 0:
            import_module("numba")  # this is slow, so do it while rank 0 reads the case
        self.study = on_root(comm, self._read, source, nodes)
        self.case = self.study.case
        self.directory = self._directory(self.case)

    def execute(self) -> StudyResult | None:
        comm, case, options = self.comm, self.case, self.options
        study = self.study
        for line in study.start(Team(comm), options.petsc_options):
            self._log(line)
        numbers = list(range(case.realizations or 1))
        if options.realization is not None:
            numbers = [options.realization]
        layout = on_root(comm, choose_layout, study, survey(comm), options.groups, len(numbers))
        self._describe(layout)
        if options.check:
            return None

        folder = self._claim(comm, self.directory, None)
        # Rank 0 compiles the kernels into their cache, so that the other ranks only read it.
        self.stack.enter_context(announcing_compilation(lambda: self._log(_COMPILING)))
        on_root(comm, study.compile_kernels)
        study.compile_kernels()
        if not user_chose_threads():
            self.stack.enter_context(threadpool_limits(1))
        progress = Progress(len(numbers) * study.task_count, study.task_name, options.log)
        tally = Tally(comm, progress.update)
        self.stack.callback(tally.free)
        found = on_root(comm, versions, study.petsc_version)
        results = {}
        with split(comm, layout.pools) as (pool, members):
            assert members is not None
            groups = min(layout.groups_of(pool), members.size)
            log = options.log or _warn
            for number in numbers[pool :: layout.pools]:
                with self._realization(members, number, folder) as (microstructure, path, held):
                    cell_run = CellRun(layout, groups, path, found, tally, log)
                    results[number] = cell_run.solve(members, microstructure, held)
        tally.close()
        progress.close()
        parts = gather(comm, {number: result for number, result in results.items() if result})
        result = on_root(comm, self._collect, parts)
        if comm.rank == 0 and options.log is not None:
            directory = self.directory
            if directory is not None and options.realization is not None:
                directory = realization_folder(directory, options.realization)
            options.log(conclude(result, directory))
        elif options.log is None:
            for line in result.summary().splitlines() if comm.rank == 0 else ():
                self._log(line)
        return result

    def _read(self, source: Source, nodes: Nodes) -> Study:
        options = self.options
        case = load_case(source, options.overrides)
        number = options.realization
        if number is not None and not 0 <= number < (case.realizations or 0):
            raise case.error(
                "realizations",
                f"--realization {number} needs at least {number + 1}; they count from 0.",
            )
        output = case.output
        if not self._directory(case) and (output.modes or output.export or output.microstructure):
            raise case.error("output", "asks for files, so it needs a directory as well.")
        kind = _study_class(case)
        refuse_oversized(case, kind.least_bytes(case), nodes)
        self.microstructure = build_microstructure(case, number or 0)
        first = number and kind.plans_on_first_realization
        planned = build_microstructure(case) if first else self.microstructure
        return kind(case._without_arrays(), planned)

    def _directory(self, case: Case) -> Path | None:
        named = self.options.directory
        writes = self.options.always_write or named or case.output.directory
        return output_directory(case, named) if writes else None

    def _describe(self, layout: Layout) -> None:
        study, case = self.study, self.case
        if self.microstructure is None:
            return
        if self.options.check:
            text, yaml = io.StringIO(), YAML(typ="safe", pure=True)
            yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
            yaml.dump(case.resolved(), text)
            self._log(text.getvalue())
        grid = " x ".join(map(str, study.cell.grid[: study.cell.dimension]))
        self._log(f"cell: {grid} voxels, {study.discretization.unknowns:,} unknowns")
        for note in self.microstructure.notes:
            self._log(note)
        for line in [*study.describe(), *layout.describe()]:
            self._log(line)

    def _claim(
        self,
        comm: MPI.Comm,
        path: Path | None,
        number: int | None,
        stack: ExitStack | None = None,
    ) -> OutputDirectory | None:
        """Lock a folder on the communicator's rank 0, until the stack is closed."""
        held: list[OutputDirectory] = []

        def claim(path: Path) -> None:
            task = self.options.realization is not None
            # Outside a job array, the realizations were cleared with the folder above them.
            overwrite = self.options.overwrite and (number is None or task)
            folder = output_folder(self.case, path, number, overwrite, task and number is None)
            held.append((stack or self.stack).enter_context(folder))
            note_directory(path)

        if path is not None:
            on_root(comm, claim, path)
        return held[0] if held else None

    @contextmanager
    def _realization(
        self, comm: MPI.Comm, number: int, top: OutputDirectory | None
    ) -> Iterator[tuple[Microstructure | None, Path | None, OutputDirectory | None]]:
        """The microstructure, directory and locked folder of the cell that these ranks solve."""
        microstructure, self.microstructure = self.microstructure, None
        if self.case.realizations is None:
            yield microstructure, self.directory, top
            return
        if comm.rank == 0 and microstructure is None:
            microstructure = build_microstructure(self.case, number)
        path = None if self.directory is None else realization_folder(self.directory, number)
        with ExitStack() as stack:
            yield microstructure, path, self._claim(comm, path, number, stack)

    def _collect(self, parts: list[dict[int, SingleResult]]) -> StudyResult:
        results = {number: result for part in parts for number, result in part.items()}
        if self.case.realizations is None or self.options.realization is not None:
            return next(iter(results.values()))
        if self.directory is None:
            return results[0]._combine([results[number] for number in sorted(results)])
        return merge(self.directory, self.case.realizations)

    def _log(self, line: str) -> None:
        """Print from rank 0 only."""
        if self.comm.rank == 0:
            (self.options.log or _warn)(line)


def _warn(line: str) -> None:
    """The log of a quiet run, which passes just its warnings to `logging`."""
    if "warning:" in line:
        logging.getLogger("parbloch").warning(line)
