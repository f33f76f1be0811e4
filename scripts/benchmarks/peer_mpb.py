"""Anti-plane bands of a circular fibre in a unit square by MPB, as its TE problem."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

# The clock runs inside MPB, so that starting Guile is left out, as Python's imports are.
CONTROL = """
(set! geometry-lattice (make lattice (size 1 1 no-size)))
(set! geometry
  (list (make cylinder (center 0 0) (radius {radius}) (height infinity)
              (material (make medium (epsilon {epsilon}) (mu {mu}))))))
(set! k-points (list {k}))
(set! resolution {resolution})
(set! num-bands {bands})
(set! tolerance {tolerance})
(set! deterministic? true)
(set! output-epsilon (lambda () #f))
(set! output-mu (lambda () #f))
(define started (get-internal-real-time))
(run-te)
(define ticks (- (get-internal-real-time) started))
(print "seconds: " (/ ticks 1.0 internal-time-units-per-second) "\\n")
"""


def mpb_bands(
    radius: float,
    modulus: float,
    density: float,
    k: np.ndarray,
    bands: int,
    resolution: int,
    tolerance: float,
) -> tuple[float, np.ndarray]:
    """Seconds and angular frequencies, where the matrix has unit shear modulus and density."""
    control = CONTROL.format(
        radius=radius,
        epsilon=1 / modulus,
        mu=density,
        k=" ".join(f"(vector3 {k1} {k2})" for k1, k2 in k),
        resolution=resolution,
        bands=bands,
        tolerance=tolerance,
    )
    with tempfile.TemporaryDirectory() as directory:
        Path(directory, "fibre.ctl").write_text(control)
        log = subprocess.check_output(["mpb", "fibre.ctl"], cwd=directory, text=True)
    rows = [line.split(",")[6:] for line in re.findall(r"^tefreqs:, \d.*", log, re.MULTILINE)]
    return float(log.rpartition("seconds:")[2].split()[0]), 2 * np.pi * np.array(rows, dtype=float)
