"""Small cases, and the operator of a case."""

import numpy as np
from dense import cubic

NICKEL, NICKEL_DENSITY = cubic(253e9, 152e9, 124e9), 8908
NO_CHECKS = {"grid_error": False, "whole_zone": False}


def case_of(microstructure, grid, wavevectors, bands, size=1.0, **sections):
    """`wavevectors` is a section, or a list of reduced wave vectors.

    The checks of the grid and of the gaps are off unless asked for, since they take time.
    """
    sections["analysis"] = NO_CHECKS | sections.get("analysis", {})
    if not isinstance(wavevectors, dict):
        wavevectors = {"list": np.asarray(wavevectors, float)[:, : len(grid)].tolist()}
    cell = {"size": np.broadcast_to(size, len(grid)).tolist(), "grid": list(grid)}
    return {
        "cell": cell | sections.pop("cell", {}),
        "microstructure": microstructure,
        "wavevectors": wavevectors,
        "bands": bands,
    } | sections


def homogeneous(material="epoxy", **keys):
    return {"type": "homogeneous", "material": material} | keys


def polycrystal(grains=12, material="nickel", **keys):
    return {"type": "polycrystal", "material": material, "grains": grains, "seed": 3} | keys


def fibres(shape="cylinder", fraction=0.55, **keys):
    inclusion = {"shape": shape, "material": "carbon", "volume_fraction": fraction}
    return {"type": "inclusions", "matrix": "epoxy", "inclusions": [inclusion]} | keys


def bilayer(repeats=1):
    layers = [{"material": name, "fraction": 0.5 / repeats} for name in ("epoxy", "carbon")]
    return {"type": "layers", "axis": "x", "layers": [dict(layer) for layer in layers * repeats]}


def operator_of(case, dtype=np.complex128):
    from mpi4py import MPI

    from parbloch.case import build_microstructure, load_case
    from parbloch.discretization.choice import choose_discretization
    from parbloch.parallel.team import Team

    microstructure = build_microstructure(load_case(case))
    scheme = choose_discretization(
        microstructure, "single" if dtype == np.complex64 else "double", 1
    )
    slab = scheme.slab(Team(MPI.COMM_SELF))
    return scheme.build(microstructure.voxels(slab.real_box), slab)
