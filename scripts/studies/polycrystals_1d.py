"""The scatter of the bands over bars of random grains."""

from pathlib import Path

from parbloch import Ensemble
from parbloch.plots.figures import BLUE, new_figure
from studies.drawing import NORMALIZED, label_path, normalized, save, save_table
from studies.runner import Runner

VARIANTS = {
    "equal": ("Equal grains, A = 2.45", ["microstructure.grain_diameter.std=0"]),
    "gaussian": ("Gaussian lengths, A = 2.45", []),
    "gaussian-10": ("Gaussian lengths, A = 10", ["materials.crystal.zener=10"]),
}
QUICK = ["realizations=4", "wavevectors.points=9"]


def solve(runner: Runner) -> dict[str, Ensemble]:
    return {
        title: runner.solve("polycrystals-1d", *changes, variant=name, quick=QUICK)
        for name, (title, changes) in VARIANTS.items()
    }


def draw(results: dict[str, Ensemble], folder: Path) -> None:
    figure, rows = new_figure(8.4, 4), []
    axes = figure.subplots(1, len(results), sharey=True)
    for ax, (title, bars) in zip(axes, results.items(), strict=True):
        speed = bars.homogenized.speeds([1, 0, 0])[0]
        for bar in bars.realizations:
            ax.plot(bar.distance, normalized(bar, bar.omega, speed), color=BLUE, linewidth=0.3)
        ax.set_title(title, fontsize=10)
        moving = bars.omega > 0
        scatter = (bars.omega_std[moving] / bars.omega[moving]).mean()
        rows.append([title, f"{speed:.0f}", f"{100 * scatter:.1f} %"])
    for ax in axes:
        label_path(ax, bars)
    axes[0].set_ylabel(NORMALIZED)
    save(figure, folder / "polycrystals-1d.png")
    save_table(["Bars", "c₀ (m/s)", "Mean scatter of ω"], rows, folder / "polycrystals-1d.md")
