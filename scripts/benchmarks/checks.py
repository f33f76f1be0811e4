"""What the estimate of the grid's error adds to the time of a 3D run."""

from collections.abc import Iterator
from functools import partial

from measure import METHODS, best_of, measure
from problems import at, nickel


def checks() -> Iterator[str]:
    yield "| job | method | without | with grid_error | added |\n|---|---|---|---|---|"
    jobs = {"one k": at(0.25, 0, 0), "30 points": {"path": ["G", "X"], "points": 30}}
    for name, wavevectors in jobs.items():
        for method in METHODS:
            case = nickel(wavevectors, method)
            checked = case | {"analysis": {"grid_error": True, "whole_zone": False}}
            runs = best_of(2, partial(measure, checked), partial(measure, case))
            on, off = (run.seconds for run in runs)
            yield f"| {name} | {method} | {off:.1f} s | {on:.1f} s | {100 * (on / off - 1):.0f} % |"
