"""A small run loads only what it needs, and NumPy then does just what the kernels would."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import parbloch
from parbloch.discretization.fourier import kernels, short_kernels

RUN = """
import sys
from parbloch.cli import main
assert main() == 0
print(*sys.modules, file=sys.stderr)
"""
HEAVY = {"numba", "petsc4py", "pint", "tqdm", "matplotlib.pyplot", "parbloch.results.attenuation"}
HEAVY |= {f"scipy.{name}" for name in ("fft", "linalg", "optimize", "sparse", "spatial", "special")}


def test_a_small_bar_loads_no_heavy_library(tmp_path):
    layers = [{"material": name, "thickness": "1 mm"} for name in ("epoxy", "carbon")]
    case = {
        "cell": {"size": ["2 mm"], "grid": [16]},
        "microstructure": {"type": "layers", "layers": layers},
        "wavevectors": {"path": ["G", "X"], "points": 5},
        "bands": 4,
    }
    (tmp_path / "bar.yaml").write_text(json.dumps(case))
    environment = os.environ | {"PYTHONPATH": str(Path(parbloch.__file__).parents[1])}
    command = [sys.executable, "-c", RUN, str(tmp_path / "bar.yaml")]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    loaded = set(done.stderr.split())
    assert "parbloch.job.run" in loaded and not HEAVY & loaded
    assert (tmp_path / "results/bands.png").exists() and "compiling" not in done.stdout


@pytest.mark.parametrize(
    ("grid", "polarization"),
    [
        ([21], None),
        ([5, 6], "in_plane"),
        ([7, 9], "anti_plane"),
        ([2, 3, 3], None),
        ([1, 9, 1], None),
    ],
)
@pytest.mark.parametrize("precision", ["single", "double"])
def test_numpy_and_the_compiled_kernels_agree(monkeypatch, grid, polarization, precision):
    """Every call that a run makes goes to both, with copies of its arguments."""
    names = [name for name in vars(short_kernels) if callable(getattr(kernels, name, None))]
    names = [name for name in names if name != "Array" and not name.startswith("_")]
    called, tolerance = set(), 1e-4 if precision == "single" else 1e-11

    def compared(name, plain):
        def call(*arguments):
            # An array that is passed twice must be one array in the copy too.
            own_copy = {x.ctypes.data: x.copy() for x in arguments if np.ndim(x)}
            copies = [own_copy[x.ctypes.data] if np.ndim(x) else x for x in arguments]
            expected = getattr(kernels, name)(*copies) or 0
            found = plain(*arguments)
            pairs = list(zip(arguments, copies, strict=True))
            if name in ("multiply_by_table", "longitudinal_norms"):
                pairs.pop()  # scratch space
            for own, theirs in [(found or 0, expected), *pairs]:
                scale = max(np.abs(theirs).max(), 1e-2)
                assert np.abs(np.subtract(own, theirs)).max() <= tolerance * scale, name
            called.add(name)
            return found

        return call

    for name in names:
        monkeypatch.setattr(short_kernels, name, compared(name, getattr(short_kernels, name)))
    angles = [0, 0, 0] if len(grid) == 2 else [10, 20, 30]
    layers = [
        {"material": "nickel", "thickness": 0.4, "euler": angles},
        {"material": "epoxy", "thickness": 0.6},
    ]
    case = {
        "cell": {"size": [1] * len(grid), "grid": grid, "polarization": polarization},
        "microstructure": {"type": "layers", "axis": "xyz"[np.argmax(grid)], "layers": layers},
        "wavevectors": {"list": [[0.3, 0.2, 0.1][: len(grid)]]},
        "bands": 2,
        "solver": {"precision": precision, "tolerance": 1e-3},
        "analysis": {"homogenize": True, "grid_error": False},
    }
    assert parbloch.solve(case).converged.all()
    assert called == set(names)
