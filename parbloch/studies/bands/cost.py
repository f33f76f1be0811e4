"""Models of a run's time and memory, from which its layout is chosen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parbloch.discretization.fourier.spectrum import lowest_modes
from parbloch.discretization.fourier.waves import lowest_frequencies
from parbloch.solvers.problem import is_small
from parbloch.solvers.sweep.segments import expected_anchors, stretches
from parbloch.studies.bands.band_study import Study

# The time of a full solve, and of adding its modes to a basis, in reduced solves.
FULL_SOLVE = {"lobpcg": 13.0, "krylovschur": 28.0, "subspace": 25.0}
_PROJECTION = 4.0
# On slabs, transposes add this share to the time, and each rank's messages this many unknowns.
_TRANSPOSES, _LATENCY = 0.2, 1500
# Python with its libraries; and what PETSc, and the plots on rank 0, add.
_BASE_BYTES, _PETSC_BYTES, PLOT_BYTES = 215e6, 45e6, 40e6
# The part of that which is library code, and which the ranks of a node hold only once.
SHARED_BYTES = 140e6
# Beyond this, the dense problems cost more than the basis saves.
_MOST_BASIS_VECTORS = 500
_USUAL_BASIS_BYTES = 1e9


@dataclass(frozen=True)
class CostModel:
    study: Study
    method: str

    @property
    def most_slabs(self) -> int:
        """Real and Fourier space are each split along one of the two longest axes."""
        return sorted(self.study.cell.grid)[1]

    @cached_property
    def block(self) -> int:
        """The largest block, of bands and spare vectors, among a sample of the wave vectors."""
        cell, bands, points = self.study.cell, self.study.case.bands, self.study.points
        if is_small(cell.unknowns, bands):
            return cell.unknowns
        sample = points[np.unique(np.linspace(0, len(points) - 1, 9).astype(int))]
        return max(len(lowest_modes(cell, self.study.mean_stiffness, k, bands)[0]) for k in sample)

    def speed(self, slabs: int) -> float:
        """How many times as fast as one rank a group is."""
        if slabs == 1:
            return 1.0
        unknowns = self.study.cell.unknowns
        return unknowns / ((1 + _TRANSPOSES) * unknowns / slabs + _LATENCY * np.sqrt(slabs))

    def vector_bytes(self, slabs: int) -> float:
        """The size of a vector on the rank with the thickest slab."""
        planes = -(-self.most_slabs // slabs)
        return self.study.cell.unknowns * self.study.dtype.itemsize * planes / self.most_slabs

    def basis_capacity(self, slabs: int) -> int:
        """The vectors that a basis may hold, if memory is no object."""
        solver, unknowns = self.study.case.solver, self.study.cell.unknowns
        if not solver.sweep or self.block == unknowns:
            return 0
        if solver.basis_memory is not None:
            vectors = solver.basis_memory / self.vector_bytes(slabs)
        else:
            vectors = max(7 * self.block, _USUAL_BASIS_BYTES / self.vector_bytes(1))
        return int(min(vectors, max(_MOST_BASIS_VECTORS, 5 * self.block), unknowns / 2))

    def stretches(self, points: np.ndarray, capacity: int) -> list[np.ndarray]:
        charts = [tuple(chart) for chart in lowest_frequencies(self.study.cell.grid, points)]
        return stretches(points, charts, capacity, self.study.case.bands)

    def work(self, points: np.ndarray, capacity: int) -> np.ndarray:
        """Each point's share of the time to sweep them all, in reduced solves."""
        work = np.full(len(points), FULL_SOLVE[self.method])
        for stretch in self.stretches(points, capacity):
            if len(stretch) > 1:
                anchors = expected_anchors(points[stretch]) / len(stretch)
                work[stretch] = 1 + anchors * (FULL_SOLVE[self.method] + _PROJECTION)
        return work

    def basis_vectors(self, points: np.ndarray, capacity: int) -> int:
        """The vectors that the largest basis is expected to hold."""
        long = [stretch for stretch in self.stretches(points, capacity) if len(stretch) > 1]
        anchors = max((expected_anchors(points[stretch]) for stretch in long), default=0)
        return int(min(capacity, anchors * self.block * (1.5 if self.study.contrast > 8 else 1)))

    def idle_bytes(self) -> float:
        return _BASE_BYTES + _PETSC_BYTES * (self.method == "krylovschur")

    def rank_bytes(self, slabs: int, basis_vectors: int, several_solves: bool) -> float:
        """The peak resident memory of a working rank."""
        study, cell, bands = self.study, self.study.cell, self.study.case.bands
        strains, components = len(cell.strains), len(cell.components)
        images = 2 if study.uniform_density else 3
        # Everything is counted in vectors of the working precision.
        rows = 2 * self.block + min(self.block, bands + 2)
        if self.method == "subspace" or self.block == cell.unknowns:
            rows = self.block + 3
        iteration = images * rows + basis_vectors + 2.0
        if self.method == "krylovschur" and self.block < cell.unknowns:
            # PETSc's vectors are double, and are gone before the block of the first solve is full.
            krylov = (2 * bands + 13) * 16 / study.dtype.itemsize
            # Later solves meet that block, and the basis in its early days.
            beside = iteration - 0.7 * basis_vectors if several_solves else bands + self.block
            iteration = max(iteration, krylov + beside)
        buffers = (strains / components + (not study.uniform_density)) * (1 if slabs == 1 else 2)
        preconditioner = (components + 1) / 4 + (2 if study.contrast > 8 else 0)
        fields = 18 / components if study.mode_indices else 0
        vectors = iteration + buffers + preconditioner + fields + 1
        tables = 5 * 8 * strains**2 * min(study.grains, cell.voxel_count / slabs)
        dense = 16 * (8 * rows**2 + 8 * basis_vectors**2)
        return self.idle_bytes() + vectors * self.vector_bytes(slabs) + tables + dense
