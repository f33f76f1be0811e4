"""Bloch frequencies of a unit block of cubic grains by SfePy. Runs in SfePy's own environment.

Reads the arguments of `frequencies` as JSON, and prints the seconds taken and the result.
"""

import json
import os
import sys
import time

import numpy as np
from bloch_mesh import bloch_map
from peer_cholmod import lowest_eigenvalues
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sfepy.base.base import output
from sfepy.discrete import Equation, Equations, FieldVariable, Integral, Material, Problem
from sfepy.discrete.common.region import Region
from sfepy.discrete.fem import FEDomain, Field
from sfepy.mesh.mesh_generators import gen_block_mesh
from sfepy.terms import Term

VOIGT = [0, 1, 2, 5, 4, 3]  # SfePy's order is 11 22 33 12 13 23


def frequencies(
    stiffness: list, k: list[float], bands: int, elements: int, order: int, tolerance: float
) -> np.ndarray:
    """Angular frequencies at unit density. `stiffness` is (n, n, n, 6, 6), for n grains an edge."""
    mesh = gen_block_mesh([1] * 3, [elements + 1] * 3, [0.5] * 3, verbose=False)
    domain = FEDomain("block", mesh)
    cell = domain.create_region("cell", "all")
    grain = (domain.get_centroids(3) * len(stiffness)).astype(int)
    tensors = np.array(stiffness)[tuple(grain.T)][:, VOIGT][:, :, VOIGT]
    return lowest_frequencies(cell, tensors, k, bands, order, tolerance)


def lowest_frequencies(
    cell: Region, tensors: np.ndarray, k: list[float], bands: int, order: int, tolerance: float
) -> np.ndarray:
    """Angular frequencies at unit density. `tensors` has a stiffness for each element."""

    def crystals(_: object, points: np.ndarray, mode: str = "", **__: object) -> dict | None:
        repeats = len(points) // len(tensors) if mode == "qp" else 0
        return {"D": np.repeat(tensors, repeats, axis=0)} if repeats else None

    grains = Material("grains", function=crystals)
    a = _assemble("de_lin_elastic(grains.D, v, u)", 3, cell, order, k, grains=grains)
    # The three components share one mass matrix.
    mass = _assemble("de_dot(v, u)", 1, cell, order, k)
    m = LinearOperator(a.shape, lambda u: (mass @ u.reshape(-1, 3)).ravel(), dtype=complex)
    return np.sqrt(lowest_eigenvalues(a, m, bands, tolerance))


def _assemble(
    form: str, components: int, cell: Region, order: int, k: list[float], **materials: Material
) -> sparse.csr_matrix:
    """The matrix of a bilinear form on Bloch waves."""
    field = Field.from_args("displacement", np.float64, components, cell, approx_order=order)
    u = FieldVariable("u", "unknown", field)
    v = FieldVariable("v", "test", field, primary_var_name="u")
    term = Term.new(form, Integral("gauss", order=2 * order), cell, v=v, u=u, **materials)
    term.set_backend("opt_einsum_loop", optimize="optimal")  # the fastest at high orders
    problem = Problem("bloch", equations=Equations([Equation("form", term)]))
    problem.time_update()
    problem.update_materials()
    problem.equations.init_state()
    matrix = problem.equations.eval_tangent_matrices(problem.equations.create_vec(), problem.mtx_a)
    bloch = sparse.kron(
        bloch_map(field.get_coor(), np.array(k)), sparse.identity(components), "csr"
    )
    return bloch.conj().T.tocsr() @ matrix @ bloch


if __name__ == "__main__":
    output.set_output(quiet=True)
    job = json.load(sys.stdin)
    started = time.perf_counter()
    omega = frequencies(**job)
    print(json.dumps([time.perf_counter() - started, omega.tolist()]), flush=True)
    os._exit(0)  # with these compiled modules loaded, Python crashes as it shuts down
