"""Group velocity against wavelength in bars of random grains, for three Zener ratios."""

from pathlib import Path

import numpy as np

from parbloch import Ensemble
from parbloch.plots.figures import BLUE, GREEN, RED, legend_above, new_figure
from studies.drawing import save, save_table
from studies.runner import Runner

QUICK = ["realizations=4", "bands=32"]


def solve(runner: Runner) -> dict[float, Ensemble]:
    return {
        zener: runner.solve(
            "group-velocity", f"materials.crystal.zener={zener}", variant=str(zener), quick=QUICK
        )
        for zener in (2.45, 5, 10)
    }


def wavelengths(bars: Ensemble) -> np.ndarray:
    """The wavelength of each mode in m, with shape (wave vectors, bands).

    The bands of a bar never cross, so band n has the nth smallest wave number |k + xi|.
    Unlike unfolding, this keeps the modes that scattering has spread over many plane waves.
    """
    orders = np.arange(-bars.bands, bars.bands + 1)
    cycles = np.sort(np.abs(bars.k_reduced[:, :1] + orders))[:, : bars.bands]
    return bars.cell.lattice[0, 0] / cycles


def draw(results: dict[float, Ensemble], folder: Path) -> None:
    figure, rows = new_figure(6.4, 3.8), []
    ax = figure.add_subplot()
    for (zener, bars), color in zip(results.items(), (BLUE, GREEN, RED), strict=True):
        ratios = [
            np.abs(bar.group_velocity[..., 0]) / bar.homogenized.speeds([1, 0, 0])[0]
            for bar in bars.realizations
        ]
        grain = bars.case["microstructure"]["grain_diameter"]["mean"]
        lengths = wavelengths(bars).ravel() / grain
        order = np.argsort(lengths)
        lengths, ratio = lengths[order], np.reshape(ratios, (len(ratios), -1))[:, order]
        mean, error = ratio.mean(axis=0), ratio.std(axis=0, ddof=1) / np.sqrt(len(ratio))
        ax.semilogx(lengths, mean, ".-", color=color, ms=3, linewidth=0.7, label=f"A = {zener}")
        ax.fill_between(lengths, mean - error, mean + error, color=color, alpha=0.25, linewidth=0)
        ranges = (lengths > 50, (lengths > 8) & (lengths < 12), lengths < 1.25 * lengths[0])
        rows.append([str(zener), *(f"{mean[within].mean():.3f}" for within in ranges)])
    ticks = [tick for tick in (2, 5, 10, 20, 50, 100, 200) if tick > 0.95 * lengths[0]]
    ax.set_xticks(ticks, map(str, ticks))
    ax.set(xlabel="Wavelength / mean grain length", ylabel="Group velocity / c₀")
    ax.axhline(1, color="0.5", linewidth=0.6, zorder=0)
    legend_above(ax)
    save(figure, folder / "group-velocity.png")
    shortest = f"{lengths[0]:.1f} to {1.25 * lengths[0]:.1f} grains"
    header = ["Zener ratio", "Over 50 grains", "8 to 12 grains", shortest]
    save_table(header, rows, folder / "group-velocity.md")
