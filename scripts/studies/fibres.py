"""The bands and gaps of circular and square carbon fibres in epoxy."""

from pathlib import Path

from parbloch import Result
from parbloch.plots.figures import new_figure
from studies.drawing import NORMALIZED, normalized, save, save_table
from studies.runner import Runner

TITLES = {"circular": "Circular fibres, 55 %", "square": "Square fibres, 65 %"}
QUICK = ["cell.grid=[24, 24, 1]", "wavevectors.points=46", "output.microstructure=false"]


def solve(runner: Runner) -> dict[str, Result]:
    return {title: runner.solve(f"fibres-{shape}", quick=QUICK) for shape, title in TITLES.items()}


def draw(results: dict[str, Result], folder: Path) -> None:
    figure, rows = new_figure(8.4, 4), []
    for ax, (title, result) in zip(figure.subplots(1, 2), results.items(), strict=True):
        result.plot(ax=ax, color="none")
        ax.set_ylabel(NORMALIZED)
        ax.set_title(title, loc="right", fontsize=10)
        speed = result.case["output"]["plot"]["reference_speed"]
        for gap in result.gaps:
            edges = [f"{normalized(result, edge, speed):.4f}" for edge in (gap.lower, gap.upper)]
            width = f"{100 * gap.relative_width:.1f} %"
            rows.append([title, f"{gap.band} and {gap.band + 1}", *edges, width])
    save(figure, folder / "fibres.png")
    header = ["Composite", "Between bands", "From", "To", "Width over midgap"]
    save_table(header, rows, folder / "fibres.md")
