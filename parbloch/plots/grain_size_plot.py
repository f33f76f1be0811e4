"""A measured curve with the fitted model, and chi-square against the grain size."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from parbloch.analysis.scattering.curves import DB_MM_PER_NP_M
from parbloch.analysis.scattering.grain_size import SizeFit, Verdict
from parbloch.analysis.scattering.master_curve import MasterCurve
from parbloch.analysis.scattering.scale_profile import Points, Profile
from parbloch.plots.figures import AMBER, BLUE, GREEN, RED, legend_above, new_figure
from parbloch.support.prefixes import prefixed


class _PlainLabels(LogFormatter):
    """Labels the ticks that Matplotlib would, but as 0.5 and not as 5e-01."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:g}"


def plot_grain_size(
    master: MasterCurve, points: Points, fit: SizeFit, simulated_diameter: float, title: str
) -> Figure:
    """On the left, the curve above its residuals. On the right, the profile of chi-square."""
    figure = new_figure(9.6, 5.0)
    figure.suptitle(title.replace("+-", "±"))
    axes = figure.subplot_mosaic(
        [["curve", "profile"], ["residual", "profile"]], width_ratios=[3, 2], height_ratios=[3, 1]
    )
    curve, residual = axes["curve"], axes["residual"]
    curve.sharex(residual)
    size, unit = prefixed(points.frequency.max(), "Hz")
    x, y, used = points.frequency / size, points.attenuation, fit.used
    errors = points.error[used] if points.error.any() else None
    curve.errorbar(
        x[used], y[used], errors, fmt="o", color="0.15", ms=3.5, lw=0.7, label="Measured"
    )
    if not used.all():
        curve.plot(x[~used], y[~used], "x", color="0.55", ms=4, label="Outside the range")
    if (y > 0).all():
        curve.set_yscale("log")
    # The terms of the model may fall far below the data, so the data alone set the limits.
    curve.set_ylim(curve.get_ylim())
    if fit.profile is not None:
        _draw_profile(axes["profile"], fit, fit.profile, simulated_diameter)
    else:
        axes["profile"].set_axis_off()
    if fit.profile is not None and fit.verdict is not Verdict.OUT_OF_RANGE:
        label = "Fit" if fit.verdict is Verdict.FITTED else "Best attempt"
        _draw_model(curve, master, points, fit.profile, size, label)
        residual.axhline(0, color="0.55", linewidth=0.8)
        residual.plot(x[used], fit.profile.residual / fit.profile.noise, "o", color="0.15", ms=2.5)
    legend_above(curve, columns=3)
    in_db = curve.secondary_yaxis(
        "right", functions=(lambda a: a * DB_MM_PER_NP_M, lambda a: a / DB_MM_PER_NP_M)
    )
    in_db.set_ylabel("dB/mm")
    curve.set(ylabel="Attenuation (Np/m)")
    residual.set(xscale="log", xlabel=f"Frequency ({unit})", ylabel="Residual / noise")
    _label_plainly(residual)
    curve.tick_params(which="both", labelbottom=False)
    for ax in axes.values():
        ax.tick_params(which="both", direction="in")
    return figure


def _draw_model(
    ax: Axes, master: MasterCurve, points: Points, profile: Profile, size: float, label: str
) -> None:
    f, s = np.geomspace(points.frequency[0], points.frequency[-1], 300), profile.scale
    scattering = np.where(master.covers(s * f), master(s * f) / s, np.nan)
    error, rest = scattering * master.relative_error(s * f), profile.absorption * f + profile.offset
    x, total = f / size, scattering + rest
    ax.plot(x, total, color=RED, linewidth=1.5, label=label)
    band = total - error, total + error
    ax.fill_between(x, *band, color=RED, alpha=0.2, linewidth=0, label="Simulation's error")
    if points.parameters > 1:
        ax.plot(x, scattering, "--", color=BLUE, linewidth=1, label="Scattering")
        ax.plot(x, rest, ":", color=GREEN, linewidth=1.2, label="Absorption and offset")


def _draw_profile(ax: Axes, fit: SizeFit, profile: Profile, simulated_diameter: float) -> None:
    ends = [s for pair in fit.plausible for s in pair]
    scales = np.exp(profile.log_scale)
    low, high = max(ends[0] / 8, scales[0]), min(ends[-1] * 8, scales[-1])
    size, unit = prefixed(profile.scale * simulated_diameter, "m")
    factor, shown = simulated_diameter / size, (scales >= low) & (scales <= high)
    ax.plot(factor * scales[shown], profile.excess[shown], color=BLUE, linewidth=1.2)
    for index, pair in enumerate(fit.plausible):
        left, right = factor * np.clip(pair, low, high)
        label = None if index else "Not ruled out"
        ax.axvspan(left, right, color=AMBER, alpha=0.3, linewidth=0, label=label)
    ax.set_yscale("symlog", linthresh=1)
    ax.set(xscale="log", xlabel=f"Grain diameter ({unit})", ylabel="χ² above its least value")
    ax.set_ylim(bottom=0)
    _label_plainly(ax)
    legend_above(ax)


def _label_plainly(ax: Axes) -> None:
    ax.xaxis.set_major_formatter(_PlainLabels())
    ax.xaxis.set_minor_formatter(_PlainLabels(minor_thresholds=(1.5, 0.4)))
