"""One group's work: sweep its wave vectors, and turn their modes into stored points."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from parbloch.discretization.fourier.bloch import BlochOperator
from parbloch.discretization.homogenization import effective_stiffness
from parbloch.discretization.medium import Medium
from parbloch.solvers.eigen.eigensolver import Eigensolver
from parbloch.solvers.problem import Goal, Modes
from parbloch.solvers.sweep.driver import sweep
from parbloch.store.checkpoints import save_point
from parbloch.store.quantities import Point
from parbloch.studies.bands.band_study import Study
from parbloch.studies.bands.mode_files import write_mode
from parbloch.studies.bands.polarization import longitudinal_shares, weights_on_line
from parbloch.studies.bands.velocity import group_velocities

_MAX_ITERATIONS = 1000
# Asked for by name, the effective stiffness is converged as far as the precision allows.
_HOMOGENIZATION_TOLERANCE = 1e-13


class Worker:
    """All methods are collective over the medium's ranks."""

    def __init__(self, study: Study, medium: Medium, directory: Path | None) -> None:
        self._study, self._directory = study, directory
        self._operator = BlochOperator(medium, study.dtype)
        self._effective: np.ndarray | None = None

    def homogenize(self) -> np.ndarray:
        """The effective stiffness in Pa."""
        if self._effective is None:
            case = self._study.case
            wanted = case.analysis.homogenize
            tolerance = _HOMOGENIZATION_TOLERANCE if wanted else case.solver.tolerance
            self._effective = effective_stiffness(self._operator, tolerance)
        return self._effective * self._operator.medium.stiffness_unit

    def solve(self, indices: np.ndarray, method: str, capacity: int) -> Iterator[list[Point]]:
        """Solve these wave vectors, and yield each set of equivalent ones once it is on disk."""
        study, case, operator = self._study, self._study.case, self._operator
        members = defaultdict(list)
        for index in indices.tolist():
            members[study.classes[index]].append(index)
        classes = sorted(members)
        points = study.points[classes]
        if len(points) and (case.analysis.unfold or not points.any(axis=1).all()):
            self.homogenize()

        goal = Goal(
            case.bands, case.solver.tolerance, case.solver.max_iterations or _MAX_ITERATIONS
        )
        counted = operator.applications
        for place, modes, full in sweep(Eigensolver(operator, goal, method), points, capacity):
            solved = []
            for index in members[classes[place]]:
                solved.append(self._observe(index, modes, operator.applications - counted, full))
                counted, full = operator.applications, False
                if self._directory is not None and operator.team.rank == 0:
                    save_point(self._directory, solved[-1])
            yield solved

    def destroy(self) -> None:
        self._operator.destroy()

    def _observe(self, index: int, modes: Modes, applications: int, full: bool) -> Point:
        study, case, operator = self._study, self._study.case, self._operator
        sign, vectors = study.signs[index], modes.vectors[: case.bands]
        direction = sign * study.directions[index]
        velocity = sign * group_velocities(operator, modes, direction, self._effective)
        longitudinal, lengths = longitudinal_shares(operator, vectors, direction)
        omega = np.sqrt(np.abs(modes.values[: case.bands])) * operator.medium.omega_unit

        wavenumber = weight = None
        if case.analysis.unfold and self._effective is not None:
            line = np.array(case.analysis.unfold.direction)
            if on_line := weights_on_line(operator, vectors, lengths, line, self._effective):
                wavenumber, weight = sign * on_line[0], on_line[1]
        if index in study.mode_indices and case.output.modes and self._directory:
            k = study.wavevectors.reduced[index] @ study.cell.reciprocal
            for band in case.output.modes.bands or ():
                mode = vectors[band - 1], sign < 0, index, band, k, omega[band - 1]
                write_mode(self._directory, operator, *mode)
        error, velocity = modes.error[: case.bands], velocity[: case.bands] + 0.0
        return Point(
            index, omega, error, velocity, longitudinal, applications, full, wavenumber, weight
        )
