"""The bands of nickel polycrystals with [100] and [111] fibre textures."""

from pathlib import Path

from parbloch import Result
from parbloch.plots.figures import new_figure
from studies.drawing import save
from studies.runner import LARGE_GRAINS, SMALL_SOLID, Runner


def solve(runner: Runner) -> dict[str, Result]:
    quick = [SMALL_SOLID, LARGE_GRAINS, "wavevectors.points=27", "output.microstructure=false"]
    return {fibre: runner.solve(f"texture-{fibre}", quick=quick) for fibre in ("100", "111")}


def draw(results: dict[str, Result], folder: Path) -> None:
    figure = new_figure(9.6, 4)
    for ax, (fibre, result) in zip(figure.subplots(1, 2), results.items(), strict=True):
        result.plot(ax=ax, homogenized=False)
        ax.set_title(f"[{fibre}] along z", fontsize=10)
    save(figure, folder / "textures.png")
