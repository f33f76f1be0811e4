"""What the estimate of the grid's error adds to the time of a 3D run."""

from collections.abc import Iterator

from measure import METHODS, measure
from problems import at, nickel


def checks() -> Iterator[str]:
    yield "| job | method | without | with grid_error | added |\n|---|---|---|---|---|"
    jobs = {"one k": at(0.25, 0, 0), "30 points": {"path": ["G", "X"], "points": 30}}
    for name, wavevectors in jobs.items():
        for method in METHODS:
            case = nickel(wavevectors, method)
            checked = case | {"analysis": {"grid_error": True, "whole_zone": False}}
            on, off = measure(checked).seconds, measure(case).seconds
            yield f"| {name} | {method} | {off:.1f} s | {on:.1f} s | {100 * (on / off - 1):.0f} % |"
