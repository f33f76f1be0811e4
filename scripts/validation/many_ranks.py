"""Sixty-four ranks on a 64^3 cell, as one group and as eight, against one rank."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from dense import relative_error

import parbloch

CASE = Path(__file__).parents[2] / "jobs" / "cases" / "nickel.yaml"
CHANGES = [
    "wavevectors={path: [G, X], points: 8}",
    "analysis.homogenize=false",
    "output.plot.homogenized=false",
]


def many_ranks() -> Iterator[str]:
    yield "| ranks | groups | largest difference from one rank | memory in all | estimate |"
    yield "|---|---|---|---|---|"
    alone = None
    for ranks, groups in ((1, 1), (64, 1), (64, 8)):
        with tempfile.TemporaryDirectory() as folder:
            command = [
                "mpirun",
                "--oversubscribe",
                "-n",
                str(ranks),
                sys.executable,
                "-m",
                "parbloch",
            ]
            command += [str(CASE), "-o", folder, "--groups", str(groups), "--set", *CHANGES]
            subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
            result = parbloch.load(folder)
        alone = result.omega if alone is None else alone
        difference = relative_error(result.omega, alone).max()
        assert difference <= result.tolerance
        used, estimate = (
            result.statistics[name] / 1e9 for name in ("total_memory", "estimated_memory")
        )
        yield f"| {ranks} | {groups} | {difference:.0e} | {used:.1f} GB | {estimate:.1f} GB |"
