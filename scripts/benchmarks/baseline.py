"""The paper's algorithm written plainly: NumPy, scipy.fft, and ARPACK around preconditioned CG."""

import time

import numpy as np
import scipy.fft
from measure import measure, warm_up
from scipy.sparse.linalg import LinearOperator, cg, eigs

from parbloch.case import build_microstructure, load_case

VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
AXES = (1, 2, 3)


def time_baseline(case: dict) -> tuple[list[float], str]:
    """Return the seconds taken at each listed wave vector, and a sentence that describes the run.

    The tolerances are the loosest power of ten that gives every omega to 1e-5.
    """
    warm_up(case)
    exact = measure(case | {"solver": {"method": "lobpcg", "tolerance": 1e-8}})
    baseline = Baseline(case)
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        seconds, errors, baseline.applications = [], [], 0
        for k, omega in zip(exact.k, exact.omega, strict=True):
            start = time.perf_counter()
            errors.append(np.abs(baseline.omega(k, tolerance) / omega - 1).max())
            seconds.append(time.perf_counter() - start)
            if errors[-1] > 1e-5:
                break
        else:
            times = ", ".join(f"{each:.1f}" for each in seconds)
            return seconds, (
                f"Baseline: {times} s for its three points, with tolerances of {tolerance:g}, "
                f"{baseline.applications // len(seconds)} applications a point, and a worst error "
                f"of {max(errors):.0e}."
            )
    raise RuntimeError(f"the baseline misses 1e-5 at k = {k}")


class Baseline:
    """A 3D case, with a 6 x 6 matrix for each voxel. parbloch only supplies the voxels."""

    def __init__(self, case: dict) -> None:
        microstructure = build_microstructure(load_case(case))
        voxels = microstructure.voxels(microstructure.whole)
        self.cell, self.bands = microstructure.cell, case["bands"]
        self.stiffness = np.ascontiguousarray(voxels.stiffness[voxels.row].transpose(3, 4, 0, 1, 2))
        self.density = voxels.density[voxels.row]
        self.applications = 0

    def omega(self, k: np.ndarray, tolerance: float) -> np.ndarray:
        """The lowest bands at a reduced k > 0; ARPACK and CG both stop at `tolerance`."""
        shape = (3, *self.cell.grid)
        axes = [np.fft.fftfreq(n, 1 / n) + k[i] for i, n in enumerate(self.cell.grid)]
        q = np.einsum("a...,aj->j...", np.meshgrid(*axes, indexing="ij"), self.cell.reciprocal)
        mean = self.stiffness.mean(axis=(2, 3, 4))[VOIGT[:, :, None, None], VOIGT]
        acoustic = np.einsum("ijkl,j...,l...->...ik", mean, q, q, optimize=True)
        inverse = np.ascontiguousarray(np.linalg.inv(acoustic).transpose(3, 4, 0, 1, 2))

        def stiffness(u: np.ndarray) -> np.ndarray:
            self.applications += 1
            u = u.reshape(shape)
            normal = [q[i] * u[i] for i in range(3)]
            shear = [q[i] * u[j] + q[j] * u[i] for i, j in ((1, 2), (0, 2), (0, 1))]
            strain = scipy.fft.ifftn(np.array(normal + shear), axes=AXES, overwrite_x=True)
            stress = np.einsum("st...,t...->s...", self.stiffness, strain)
            stress = scipy.fft.fftn(stress, axes=AXES, overwrite_x=True)
            return np.array([sum(q[j] * stress[VOIGT[i, j]] for j in range(3)) for i in range(3)])

        def precondition(r: np.ndarray) -> np.ndarray:
            return np.einsum("ij...,j...->i...", inverse, r.reshape(shape))

        uniform = np.ptp(self.density) == 0

        def mass(u: np.ndarray) -> np.ndarray:
            if uniform:
                return self.density.flat[0] * u
            field = self.density * scipy.fft.ifftn(u.reshape(shape), axes=AXES)
            return scipy.fft.fftn(field, axes=AXES, overwrite_x=True)

        def operator(function) -> LinearOperator:
            size = self.cell.unknowns
            return LinearOperator((size, size), lambda u: function(u).ravel(), dtype=complex)

        a, p = operator(stiffness), operator(precondition)
        # ARPACK's convergence test is absolute, not relative, for tiny eigenvalues. So the problem
        # is scaled to bring the eigenvalues of the inverse near 1.
        scale = mean[0, 0, 0, 0] / self.density.mean() * (self.cell.reciprocal[0] ** 2).sum()
        solve = operator(lambda b: scale * cg(a, b, M=p, rtol=tolerance)[0])
        start = np.random.default_rng(0).normal(size=self.cell.unknowns).astype(complex)
        options = {"k": self.bands, "tol": tolerance, "v0": start, "return_eigenvectors": False}
        if uniform:
            values = 1 / eigs(operator(lambda u: solve @ mass(u)), **options)
        else:
            values = eigs(a, M=operator(mass), sigma=0, OPinv=solve, **options)
        return np.sqrt(np.sort(values.real) * scale)
