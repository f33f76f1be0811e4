"""The paper's 64^3 polycrystal on one core, against the baseline."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from baseline import time_baseline
from measure import METHODS, best_of, measure
from problems import at, nickel

SAMPLES = [[1 / 12, 0, 0], [1 / 4, 0, 0], [5 / 12, 0, 0]]  # the middles of the path's thirds


def polycrystal() -> Iterator[str]:
    seconds, note = time_baseline(nickel({"list": SAMPLES}))
    yield f"{note}\n"
    yield "| job | method | time | against the baseline | applications | peak memory | estimate |"
    yield "|---|---|---|---|---|---|---|"
    jobs = {
        "k = (1/4, 0, 0)": (at(*SAMPLES[1]), seconds[1]),
        "k = X": (at(0.5, 0, 0), None),
        "30 points, G to X": ({"path": ["G", "X"], "points": 30}, 30 * np.mean(seconds)),
    }
    for name, (wavevectors, baseline) in jobs.items():
        runs = best_of(2, *(partial(measure, nickel(wavevectors, method)) for method in METHODS))
        for method, run in zip(METHODS, runs, strict=True):
            ratio = "" if baseline is None else f"{baseline / run.seconds:.1f}x"
            time = f"{run.seconds:.1f} s | {ratio}"
            yield f"| {name} | {method} | {time} | {run.applications:,} | {run.memory_cells} |"
