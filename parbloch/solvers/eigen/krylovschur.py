"""SLEPc's Krylov-Schur on shell matrices, with shift-invert through a shell-preconditioned CG."""

import ctypes
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from parbloch.errors import RunError
from parbloch.solvers.problem import EigenProblem, Goal

_PYTHON_ERROR = 101


class _Shell:
    """The context of a shell matrix or preconditioner that applies `function(x, out)`."""

    def __init__(self, function: Callable[[np.ndarray, np.ndarray], Any]) -> None:
        self._function = function

    def mult(self, _: Any, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._function(_writable(x.getArray(readonly=True)), y.getArray())

    apply = mult


def krylov_schur(problem: EigenProblem, goal: Goal, start: np.ndarray, out: np.ndarray) -> int:
    """Put the lowest modes that one Krylov space finds in `out`, and say how many there are.

    The space grows from the sum of the rows of `start`. PETSc's options override the settings.
    """
    comm = problem.team.comm
    sizes = ((problem.size, problem.unknowns),) * 2

    def shell_matrix(function: Callable[[np.ndarray, np.ndarray], None]) -> PETSc.Mat:
        matrix = PETSc.Mat().createPython(sizes, _Shell(function), comm)
        matrix.setUp()
        matrix.setOption(PETSc.Mat.Option.HERMITIAN, True)
        return matrix

    # The shift is inside the shell, where it costs no pass over the vector.
    stiffness = shell_matrix(problem.shifted)
    mass = None if problem.unit_mass else shell_matrix(problem.mass)
    eps = SLEPc.EPS().create(comm)
    eps.setOperators(stiffness, mass)
    eps.setProblemType(SLEPc.EPS.ProblemType.HEP if mass is None else SLEPc.EPS.ProblemType.GHEP)
    eps.setType(SLEPc.EPS.Type.KRYLOVSCHUR)
    eps.setTarget(0.0)
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eps.setDimensions(len(out), min(2 * len(out) + 4, problem.unknowns))
    eps.setPurify(False)
    # Eigenvalue errors are quadratic in the residuals, and the block steps that bring in the
    # spare vectors afterwards gain the last digits at a fraction of the cost.
    residual = min(10 * np.sqrt(max(goal.tolerance, problem.rounding)), 0.05)
    eps.setTolerances(residual, goal.max_iterations)

    # Orthogonality is lost far below those residuals, so one Gram-Schmidt pass mostly does.
    basis = eps.getBV()
    basis.setOrthogonalization(eta=0.01)

    transform = eps.getST()
    transform.setType(SLEPc.ST.Type.SINVERT)
    transform.setMatMode(SLEPc.ST.MatMode.SHELL)
    ksp = transform.getKSP()
    ksp.setType(PETSc.KSP.Type.CG)
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=residual, max_it=10_000)
    preconditioner = ksp.getPC()
    preconditioner.setType(PETSc.PC.Type.PYTHON)
    preconditioner.setPythonContext(_Shell(problem.precondition))
    # SLEPc prefixes its KSP's options with st_; the plain spellings should reach it as well.
    prefix = ksp.getOptionsPrefix()
    ksp.setOptionsPrefix(None)
    ksp.setFromOptions()
    ksp.setOptionsPrefix(prefix)
    eps.setFromOptions()

    vector = stiffness.createVecRight()
    np.sum(start, axis=0, out=vector.getArray())
    eps.setInitialSpace(vector)

    def destroy() -> None:
        for item in (vector, preconditioner, ksp, transform, basis, eps, stiffness, mass):
            if item is not None:
                item.destroy()

    try:
        eps.solve()
    except BaseException as error:
        # PETSc would otherwise call into Python after it has gone. Several ranks abort instead.
        if comm.size == 1:
            # SLEPc cannot free a solver that stopped mid-step, and trying hides the first error.
            eps.incRef()
            destroy()
        # slepc4py 3.26 wraps PETSc's errors in a SystemError.
        cause = error.__cause__ if isinstance(error, SystemError) else error
        if isinstance(cause, PETSc.Error) and cause.ierr != _PYTHON_ERROR:
            raise RunError(
                f"Krylov-Schur failed; try solver.method: lobpcg. PETSc: {cause}"
            ) from None
        raise
    found = min(eps.getConverged(), len(out))
    for row in range(found):
        eps.getEigenvector(row, vector)
        out[row] = vector.getArray(readonly=True)
    destroy()
    _release_heap()
    return found


def _release_heap() -> None:
    """PETSc tells glibc to keep freed memory, which would stay on top of the block's."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    if trim is not None:
        trim(0)


def _writable(array: np.ndarray) -> np.ndarray:
    """The same memory without the read-only flag, which would need kernels of its own."""
    interface = dict(array.__array_interface__, data=(array.ctypes.data, False))
    return np.asarray(SimpleNamespace(__array_interface__=interface, base=array))
