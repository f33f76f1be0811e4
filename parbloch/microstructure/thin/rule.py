"""How many voxels a thin feature needs, and the warning for one that has fewer.

Refining the grid may not reveal such a feature: the error can stay nearly constant until the
feature is a voxel thick. The constants are fitted to the measurements in docs/method.md, so that a
warning comes where the error of the lowest bands passes about 1 %.
"""

import numpy as np

from parbloch.microstructure.voxels import Microstructure

# A flat feature matters only if its thickness times its contrast is above this part of its length.
# It then adds about as much compliance, or stiffness, as the material around it has.
SIGNIFICANT = 0.5
# The words by which the summary of a result recognises the warning among its notes.
TOO_THIN = "too thin for its stiffness contrast"
# With this contrast, a gap or a ligament needs about three voxels. That keeps the two sides of a
# gap from sharing a node, and lets a ligament bend.
_VOID_CONTRAST = 150


def log_shear_moduli(microstructure: Microstructure) -> np.ndarray:
    """log10 of each grain's shear modulus in Pa, averaged over all orientations (Voigt).

    A void counts as a solid that is `_VOID_CONTRAST` times softer than the softest real one.
    """
    grains = microstructure.grains
    c = np.array([material.stiffness for material in grains.materials])
    axial, shear = (np.trace(block, axis1=1, axis2=2) for block in (c[:, :3, :3], c[:, 3:, 3:]))
    mean = (3 * axial - c[:, :3, :3].sum(axis=(1, 2)) + 6 * shear) / 30
    mean[mean == 0] = mean[mean > 0].min(initial=mean.max() or 1.0) / _VOID_CONTRAST
    return np.log10(np.maximum(mean, 1e-6 * mean.max()))[grains.phase]


def feature_contrast(inside: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The factor by which a feature is softer, or stiffer, than both its sides; otherwise 1.

    The arguments are `log_shear_moduli`. Unlike sides count by their geometric mean, but for no
    more than the square of the lesser factor, since a feature that is like one side is part of it.
    """
    steps = np.abs([before - inside, after - inside])
    extreme = (before - inside) * (after - inside) > 0
    return 10 ** (extreme * np.minimum(steps.mean(axis=0), 2 * steps.min(axis=0)))


def voxels_needed(contrast: np.ndarray | float, smoothing: bool) -> np.ndarray:
    """The thickness in voxels that resolves a feature. It is 0 at a harmless contrast."""
    return np.maximum(2.4 * np.log10(contrast / 8) + (0 if smoothing else 1.5), 0)


def thin_warning(
    microstructure: Microstructure,
    feature: str,
    voxels: float,
    contrast: float,
    refinement: np.ndarray,
    others: int = 0,
) -> str:
    """The line for the log. `refinement`, (3,), is the factor to refine each axis by."""
    cell = microstructure.cell
    grid = np.ceil(np.array(cell.grid) * refinement)[: cell.dimension]
    more = f", and {others:,} more like it" if others else ""
    return (
        f"warning: {feature} is {voxels:.2g} voxel{'' if voxels == 1 else 's'} thick, "
        f"{TOO_THIN} of {contrast:.0f}. The results may be off by over 1 %, even where "
        f"two grids agree. A grid of {' x '.join(f'{n:.0f}' for n in grid)} would resolve "
        f"it{more}"
    )


def material_name(microstructure: Microstructure, grain: int) -> str:
    grains = microstructure.grains
    return grains.materials[grains.phase[grain]].name
