"""Two ranks against one, and 128^3 against 64^3."""

from collections.abc import Iterator
from functools import partial
from itertools import product

from measure import METHODS, best_of, measure, warm_up
from problems import at, nickel

K, PATH = at(0.25, 0, 0), {"path": ["X", "G", "Z"], "points": 61}


def scaling() -> Iterator[str]:
    yield "| job | method | one rank | two ranks | speed-up | memory, one rank | each of two |"
    yield "|---|---|---|---|---|---|---|"
    jobs = (
        ("64^3, one k, slabs", K, 64, 1, 3),
        ("128^3, one k, slabs", K, 128, 1, 1),
        ("64^3, X-G-Z, groups", PATH, 64, 2, 2),
    )
    for voxels, ranks in product((64, 128), (1, 2)):
        warm_up(nickel(K, voxels=voxels), ranks)
    seconds = {}
    for name, wavevectors, voxels, groups, repeats in jobs:
        for method in METHODS:
            case = nickel(wavevectors, method, voxels)
            one, two = best_of(repeats, partial(measure, case), partial(measure, case, 2, groups))
            seconds.setdefault((method, voxels), one.seconds)
            yield (
                f"| {name} | {method} | {one.seconds:.1f} s | {two.seconds:.1f} s | "
                f"{one.seconds / two.seconds:.2f} | {one.memory / 1e9:.2f} GB "
                f"(estimate {one.estimated_memory / 1e9:.2f}) | {two.rank_memory / 1e9:.2f} GB |"
            )
    ratios = (
        f"{seconds[method, 128] / seconds[method, 64]:.1f} with {method}" for method in METHODS
    )
    yield f"\nTime on 128^3 over that on 64^3: {', '.join(ratios)}."
