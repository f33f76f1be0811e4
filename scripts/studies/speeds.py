"""The paper's table of long-wave speeds, beside those of two crystals."""

from pathlib import Path

import numpy as np

from parbloch import Result
from studies.drawing import save_table
from studies.runner import SMALL_SOLID, Runner

CRYSTALS = ("tetragonal", "nickel")
# For the [100] texture, the tetragonal crystal has its unique axis, the third, along the fibre.
TEXTURES = {"random": "random", "111": "{fibre: [1, 1, 1]}", "100": "{fibre: [0, 0, 1]}"}
# Segurado and Lebensohn's table in m/s: slow shear, fast shear and longitudinal, along z and x.
PUBLISHED = {
    "random": [[2606.26, 2621.06, 5444.80], [2599.41, 2637.71, 5461.76]],
    "111": [[2492.10, 2514.76, 5567.24], [2492.20, 2627.61, 5529.70]],
    "100": [[2380.84, 2380.86, 5329.08], [2380.98, 2995.45, 5604.71]],
}


def overrides(crystal: str, texture: str) -> list[str]:
    return [f"microstructure.material={crystal}", f"microstructure.texture={TEXTURES[texture]}"]


def phase_speeds(result: Result) -> np.ndarray:
    return result.omega / np.linalg.norm(result.k, axis=1, keepdims=True)


def solve(runner: Runner) -> dict[tuple[str, str], Result]:
    return {
        (crystal, texture): runner.solve(
            "speeds",
            *overrides(crystal, texture),
            variant=f"{crystal}-{texture}",
            quick=[SMALL_SOLID],
        )
        for crystal in CRYSTALS
        for texture in TEXTURES
    }


def draw(results: dict[tuple[str, str], Result], folder: Path) -> None:
    rows = []
    for texture, published in PUBLISHED.items():
        tetragonal, nickel = (phase_speeds(results[crystal, texture]) for crystal in CRYSTALS)
        name = "Random" if texture == "random" else f"[{texture}] fibre"
        for row, axis in enumerate("zx"):
            paper, first, second = (
                ", ".join(f"{speed:.0f}" for speed in speeds[row])
                for speeds in (published, tetragonal, nickel)
            )
            difference = np.abs(tetragonal[row] / published[row] - 1).max()
            rows.append([name, axis, paper, first, f"{100 * difference:.2f} %", second])
    header = ["Texture", "Along", "Paper", "Tetragonal", "Largest difference", "Cubic nickel"]
    save_table(header, rows, folder / "speeds.md")
