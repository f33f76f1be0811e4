"""Ten times as many bands, at one wave vector of a 32^3 polycrystal."""

from collections.abc import Iterator
from functools import partial

from measure import METHODS, best_of, measure, warm_up
from problems import at, nickel


def many_bands() -> Iterator[str]:
    yield "| method | 12 bands | 120 bands | ratio | applications |\n|---|---|---|---|---|"
    for method in METHODS:
        case = nickel(at(0.25, 0, 0), method, voxels=32)
        warm_up(case)
        few, many = best_of(3, partial(measure, case), partial(measure, case | {"bands": 120}))
        yield (
            f"| {method} | {few.seconds:.2f} s | {many.seconds:.1f} s "
            f"| {many.seconds / few.seconds:.1f} | {few.applications}, {many.applications:,} |"
        )
