"""The paper's fibre diagram on one core, against the baseline."""

from collections.abc import Iterator

import numpy as np
from baseline import time_baseline
from measure import METHODS, measure
from problems import fibres

SAMPLES = [[0.25, 0.25, 0], [0.25, 0, 0], [0.5, 0.25, 0]]  # the middles of the path's segments
PATH = {"path": ["M", "G", "X", "M"], "points": 90}


def composite() -> Iterator[str]:
    seconds, note = time_baseline(fibres({"list": SAMPLES}))
    yield f"{note}\n"
    yield "| method | time | against the baseline | full solves | peak memory | estimate |"
    yield "|---|---|---|---|---|---|"
    for method in METHODS:
        run = measure(fibres(PATH, method))
        ratio = PATH["points"] * np.mean(seconds) / run.seconds
        time = f"{run.seconds:.1f} s | {ratio:.0f}x"
        yield f"| {method} | {time} | {run.full_solves} | {run.memory_cells} |"
