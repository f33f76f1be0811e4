"""Pictures of the microstructure and of its texture."""

import os

from parbloch.microstructure.voxels import Microstructure


def plot_microstructure(microstructure: Microstructure, path: str | os.PathLike[str]) -> None:
    """Draw three faces of a solid cell, the plane of a thin one, or a bar as a strip."""
    from parbloch.plots.cell_plot import draw_cell
    from parbloch.plots.figures import save_figure

    save_figure(draw_cell(microstructure), path)


def plot_inverse_pole_figure(microstructure: Microstructure, path: str | os.PathLike[str]) -> None:
    """Draw the crystal directions along the sample's x, y and z, with a dot for each grain."""
    from parbloch.plots.figures import save_figure
    from parbloch.plots.pole_plot import draw_inverse_poles

    save_figure(draw_inverse_poles(microstructure.grains), path)
