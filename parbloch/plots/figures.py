"""What all plots share: the canvas, saving, the options and the frequency axis."""

import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from parbloch.errors import InputError
from parbloch.store.files import FIGURE_CREATOR, write_file
from parbloch.support.caller_values import as_path
from parbloch.support.prefixes import prefixed, quantity

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, GREEN, RED, AMBER = "#0072b2", "#009e73", "#d55e00", "#e69f00"
WAVE_COLORS = {"shear": BLUE, "slow_shear": BLUE, "fast_shear": GREEN, "longitudinal": RED}

_UNITS = ("Hz", "rad/s", "normalized")
_COLORS = ("none", "polarization", "out_of_plane")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure although pyplot has never seen it."""
        return _render(self, "png")


def new_figure(width: float, height: float) -> Figure:
    """A figure of that size in inches, which needs neither pyplot nor a display."""
    figure = _Figure(figsize=(width, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> Path:
    """Write atomically, in the format that the suffix names; PNG if there is none."""
    file = as_path(path, "path")
    suffix = file.suffix[1:].lower() or "png"
    if suffix not in figure.canvas.get_supported_filetypes():
        raise InputError(f"Cannot save a plot as {file}: end the name in .png, .pdf or .svg.")
    write_file(file, _render(figure, suffix))
    return file


def write_figure(figure: Figure, stem: Path, formats: Sequence[str]) -> list[Path]:
    """Write one of a run's own figures in each format. `stem` is its path without a suffix."""
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in formats]
    for path, suffix in zip(paths, formats, strict=True):
        write_file(path, _render(figure, suffix, metadata={"Creator": FIGURE_CREATOR}))
    return paths


def _render(figure: Figure, suffix: str, **options: Any) -> bytes:
    buffer = io.BytesIO()
    # TrueType text can be edited, and many journals refuse the default Type 3 fonts.
    with rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=suffix, dpi=200, **options)
    return buffer.getvalue()


def legend_above(ax: Axes, columns: int = 3) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize=8,
            borderaxespad=0.2,
            columnspacing=1.2,
        )


@dataclass(frozen=True)
class PlotOptions:
    units: str
    color: str
    homogenized: bool
    reference_speed: float  # c0 in m/s
    length: float  # L in m

    @classmethod
    def checked(
        cls,
        units: str | None,
        color: str | None,
        homogenized: bool | None,
        reference_speed: float | None,
        defaults: dict[str, Any],
        length: float,
        can_homogenize: bool,
    ) -> "PlotOptions":
        """Check the options, and take those that are None from `defaults`."""
        units = defaults.get("units", "Hz") if units is None else units
        color = defaults.get("color", "none") if color is None else color
        for name, value, choices in (("units", units, _UNITS), ("color", color, _COLORS)):
            if value not in choices:
                raise InputError(f"Plot option {name} is {value!r}; use {' or '.join(choices)}.")
        if homogenized is None:
            homogenized = bool(defaults.get("homogenized")) and can_homogenize
        elif homogenized and not can_homogenize:
            raise InputError(
                "This result has no effective stiffness to overlay. "
                "Solve the case with homogenisation switched on."
            )
        if reference_speed is None:
            reference_speed = defaults["reference_speed"]
        if not (isinstance(reference_speed, int | float) and 0 < reference_speed < math.inf):
            raise InputError(
                f"Plot option reference_speed is {reference_speed!r}; use a positive number of m/s."
            )
        return cls(units, color, homogenized, reference_speed, length)

    def frequency_unit(self, omega: float) -> tuple[float, str]:
        """The size in rad/s and the name of the unit for an axis that reaches `omega`."""
        if self.units == "normalized":
            return 2 * np.pi * self.reference_speed / self.length, "2πc₀/L"
        if self.units == "rad/s":
            return prefixed(omega, "rad/s")
        size, name = prefixed(omega / (2 * np.pi), "Hz")
        return 2 * np.pi * size, name

    def frequency_axis(self, omega: float) -> tuple[float, str]:
        """As `frequency_unit`, with the label of the axis."""
        size, name = self.frequency_unit(omega)
        if self.units == "normalized":
            scales = f"L = {quantity(self.length, 'm')}, c₀ = {self.reference_speed:.5g} m/s"
            return size, f"ωL / (2πc₀)   [{scales}]"
        return size, f"{'Frequency' if self.units == 'Hz' else 'Angular frequency ω'} ({name})"
