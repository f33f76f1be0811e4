"""One group's part of a band structure: sweep its wave vectors, and record their modes."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from parbloch.case import Case
from parbloch.discretization.homogenization import effective_stiffness
from parbloch.discretization.interface import Operator
from parbloch.geometry.zone import name_wavevector
from parbloch.microstructure.symmetry.space_group import SpaceGroup
from parbloch.solvers.eigen.eigensolver import Eigensolver
from parbloch.solvers.problem import Goal
from parbloch.solvers.sweep.driver import sweep
from parbloch.store.study_result import Record
from parbloch.studies.bands.cost import FULL_SOLVE, SKETCHED_POINT
from parbloch.studies.bands.degeneracy import LittleGroups
from parbloch.studies.bands.mode_files import gather_mode, write_mode
from parbloch.studies.bands.polarization import (
    longitudinal_shares,
    out_of_plane_shares,
    weights_on_line,
)
from parbloch.studies.bands.tasks import BandTasks
from parbloch.studies.bands.velocity import Branches

_MAX_ITERATIONS = 1000
# An effective stiffness that the case asks for is converged as far as the precision allows.
_HOMOGENIZATION_TOLERANCE = 1e-13


class BandWorker:
    def __init__(
        self,
        case: Case,
        tasks: BandTasks,
        method: str,
        operator: Operator,
        directory: Path | None,
        symmetry: SpaceGroup,
    ) -> None:
        self._case, self._tasks, self._method = case, tasks, method
        self._operator, self._directory = operator, directory
        self._groups = LittleGroups(operator.medium.cell, symmetry)
        self._effective: np.ndarray | None = None

    def cell_values(self) -> dict[str, Any]:
        stiffness = self._homogenize() * self._operator.medium.stiffness_unit
        return {
            "effective_stiffness": stiffness if self._case.analysis.homogenize else None,
            "long_wave_stiffness": stiffness if self._tasks.wavevectors.mesh else None,
        }

    def run(self, tasks: np.ndarray, capacity: int) -> Iterator[tuple[list[Record], float]]:
        """Equivalent wave vectors are solved once, and yielded together."""
        case, operator = self._case, self._operator
        members = defaultdict(list)
        for index in tasks.tolist():
            members[self._tasks.classes[index]].append(index)
        classes = sorted(members)
        points = self._tasks.points[classes]
        # Unfolding needs the effective stiffness, and so do the group velocities at k = 0.
        if len(points) and (case.analysis.unfold or not points.any(axis=1).all()):
            self._homogenize()

        iterations = case.solver.max_iterations or _MAX_ITERATIONS
        solver = Eigensolver(
            operator, Goal(case.bands, case.solver.tolerance, iterations), self._method
        )
        counted = operator.applications
        for place, modes, full in sweep(solver, points, capacity):
            spent = operator.applications - counted
            # The unit of work, a full check, takes one product with A for each band.
            work = FULL_SOLVE[self._method] if full else max(SKETCHED_POINT, spent / case.bands)
            first, *copies = members[classes[place]]
            if not set(self._tasks.mode_indices).isdisjoint([first, *copies]):
                modes = modes.formed()
            branches = Branches(operator, modes, case.bands, self._groups)
            records = [self._record(first, branches, spent, full)]
            records += [self._record(index, branches, 0, False) for index in copies]
            counted = operator.applications
            yield records, work

    def _homogenize(self) -> np.ndarray:
        if self._effective is None:
            wanted = self._case.analysis.homogenize
            tolerance = _HOMOGENIZATION_TOLERANCE if wanted else self._case.solver.tolerance
            self._effective = effective_stiffness(self._operator, tolerance)
        return self._effective

    def _record(self, index: int, branches: Branches, applications: int, full: bool) -> Record:
        tasks, case, operator = self._tasks, self._case, self._operator
        sign, turn, modes = tasks.signs[index], tasks.turn(index), branches.modes
        direction = tasks.directions[index] @ turn
        velocity = branches.velocities(direction, self._effective) @ turn.T
        longitudinal, lengths = longitudinal_shares(operator, modes, case.bands, direction)
        record = Record(
            index=index,
            omega=np.sqrt(np.abs(modes.values[: case.bands])) * operator.medium.omega_unit,
            error=modes.error[: case.bands],
            group_velocity=velocity + 0.0,  # turns -0.0 into 0.0
            degenerate=branches.degenerate,
            longitudinal=longitudinal,
            applications=applications,
            solved_in_full=full,
        )
        if operator.medium.cell.is_plate:
            record.out_of_plane = out_of_plane_shares(operator, modes.vectors[: case.bands])
        if case.analysis.unfold and self._effective is not None and not tasks.rotation[index]:
            line = np.array(case.analysis.unfold.direction)
            if on_line := weights_on_line(operator, modes, lengths, line, self._effective):
                record.wavenumber, record.weight = sign * on_line[0], on_line[1]
        if index in tasks.mode_indices and case.output.modes and self._directory:
            k = tasks.wavevectors.reduced[index] @ operator.medium.cell.reciprocal
            place = name_wavevector(operator.medium.cell, tasks.wavevectors.reduced[index])
            for band in case.output.modes.bands or ():
                mode = modes.vectors[band - 1], sign < 0, index, band, k, record.omega[band - 1]
                write_mode(self._directory, operator, *mode, place, case.output.plot.format)
        elif index in tasks.mode_indices and case.output.modes:
            bands, vectors = case.output.modes.bands or (), modes.vectors
            record.modes = {n: gather_mode(operator, vectors[n - 1], sign < 0) for n in bands}
        return record
