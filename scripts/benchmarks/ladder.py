"""Time to a given error, found by running a program on finer and finer grids.

A ladder is one program's series of grids, and a rung is one grid of that series.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Ladder:
    program: str
    run: Callable[[Any, Any], tuple[float, np.ndarray]]  # (rung, setting) -> (seconds, omega)
    rungs: dict[str, Any]  # by label, coarsest first
    settings: dict[str, Any]  # of the eigensolver, by label, the most careful first


def error(omega: np.ndarray, reference: np.ndarray) -> float:
    """The largest relative error, of the frequencies above a tenth of the highest."""
    # MPB's stopping test uses the sum of its eigenvalues. To make the lowest ones accurate, it
    # would have to solve the others far more accurately than needed.
    judged = reference > reference.max() / 10
    return float(abs(omega[judged] / reference[judged] - 1).max())


def race(ladders: list[Ladder], reference: np.ndarray, levels: Sequence[float]) -> Iterator[str]:
    """Markdown tables of the time to reach each error level, and of the error on each grid run."""
    rows: dict[float, list[str]] = {level: [] for level in levels}
    climbs = []
    for ladder in ladders:
        results, errors = _climb(ladder, reference, levels)
        for level, result in zip(levels, results, strict=True):
            rows[level].append(f"| {level:.0e} | {ladder.program} | {result} |")
        steps = ", ".join(f"{rung}: {value:.1e}" for rung, value in errors.items())
        climbs.append(f"| {ladder.program} | {steps} |")
    yield "| Error allowed | Program | Resolution | Tolerance | Error | Seconds |"
    yield "|---|---|---|---|---|---|"
    for level in levels:
        yield from rows[level]
    yield from ("", "| Program | Error at each resolution |", "|---|---|", *climbs)


def _climb(
    ladder: Ladder, reference: np.ndarray, levels: Sequence[float]
) -> tuple[list[str], dict[str, float]]:
    """For each error level, the fastest setting on the coarsest grid that reaches it."""

    @cache
    def attempt(rung: str, setting: str) -> tuple[float, float, str]:
        seconds, omega = ladder.run(ladder.rungs[rung], ladder.settings[setting])
        return seconds, error(omega, reference), setting

    careful = next(iter(ladder.settings))
    results, errors = [], {}
    for level in levels:
        for rung in ladder.rungs:
            seconds, errors[rung], _ = attempt(rung, careful)
            if errors[rung] <= level:
                attempts = (attempt(rung, setting) for setting in ladder.settings)
                seconds, reached, setting = min(each for each in attempts if each[1] <= level)
                results.append(f"{rung} | {setting} | {reached:.1e} | {seconds:.2f}")
                break
        else:
            results.append(f"not by {rung} | {careful} | {errors[rung]:.1e} | over {seconds:.2f}")
    return results, errors
