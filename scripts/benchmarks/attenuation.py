"""The attenuation of copper: both curves on 96^3, and one point on 256^3."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

CASE = Path(__file__).resolve().parents[2] / "jobs" / "cases" / "copper-attenuation.yaml"
# The same grains, in a larger cell.
LARGE = [
    "cell={size: [5.3333 mm, 5.3333 mm, 5.3333 mm], grid: [256, 256, 256]}",
    "microstructure.grains=151700",
    "attenuation={frequencies: [2 MHz], samples: 1}",
]


def attenuation() -> Iterator[str]:
    yield "| job | time | applications | time in them | largest error | peak memory | estimate |"
    yield "|---" * 7 + "|"
    for name, overrides in (("both curves, 96³", []), ("one point, 256³", LARGE)):
        command = [sys.executable, __file__, json.dumps(overrides)]
        yield f"| {name} | {subprocess.check_output(command, text=True).strip()} |"


def _measure(overrides: list[str]) -> str:
    import parbloch
    from parbloch.discretization.fourier.bloch import BlochOperator

    case = parbloch.load_case(CASE, [*overrides, "output=null"])
    stiffness, spent = BlochOperator.stiffness, []

    def timed(*arguments) -> None:
        start = time.perf_counter()
        stiffness(*arguments)
        spent.append(time.perf_counter() - start)

    BlochOperator.stiffness = timed
    start = time.perf_counter()
    result = parbloch.solve(case)
    error = np.max(result.attenuation_error / result.attenuation)
    seconds, memory = time.perf_counter() - start, result.statistics
    assert result.reliable.all()
    return (
        f"{seconds:.0f} s | {len(spent):,} | {100 * sum(spent) / seconds:.0f} % "
        f"| {100 * error:.1f} % | {memory['peak_memory'] / 1e9:.2f} GB "
        f"| {memory['estimated_memory'] / 1e9:.2f} GB"
    )


if __name__ == "__main__":
    print(_measure(json.loads(sys.argv[1])))
