"""The whole command on a case whose solve takes no time, beside the first release."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from release import ROOT, unpacked_release

ROUNDS = 7
LAYERS = [{"material": name, "thickness": "1 mm"} for name in ("epoxy", "carbon")]


def startup() -> Iterator[str]:
    yield "| voxels of the bar | release | now | ratio | ratio of CPU times |"
    yield "|---|---|---|---|---|"
    with unpacked_release() as release:
        work = release / "work"
        work.mkdir()
        for voxels in (16, 128):
            case = {
                "cell": {"size": ["2 mm"], "grid": [voxels]},
                "microstructure": {"type": "layers", "layers": LAYERS},
                "wavevectors": {"path": ["G", "X"]},
                "bands": 4,
            }
            (work / "bar.yaml").write_text(json.dumps(case))
            rounds = [[_run(source, work) for source in (release, ROOT)] for _ in range(1 + ROUNDS)]
            # The first round fills the caches.
            (old, old_cpu), (new, new_cpu) = np.median(rounds[1:], axis=0)
            ratios = f"{new / old:.2f} | {new_cpu / old_cpu:.2f}"
            yield f"| {voxels} | {old:.2f} s | {new:.2f} s | {ratios} |"


def _run(source: Path, work: Path) -> tuple[float, float]:
    """The wall time and the CPU time. Python's byte code is cached, as in an installation."""
    paths = {"PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": str(work / "bytecode")}
    environment = os.environ | paths | {"PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-m", "parbloch", "bar.yaml", "--overwrite"]
    start, cpu = time.perf_counter(), _cpu_seconds()
    subprocess.run(command, cwd=work, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start, _cpu_seconds() - cpu


def _cpu_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
