"""Chooses the search for thin features that suits a microstructure."""

from parbloch.microstructure.inclusions.assembly import Assembly
from parbloch.microstructure.inclusions.composite import Inclusions
from parbloch.microstructure.layers import Layers
from parbloch.microstructure.thin.in_assembly import thin_assembly_warnings
from parbloch.microstructure.thin.in_inclusions import thin_inclusion_warnings
from parbloch.microstructure.thin.in_layers import thin_layer_warnings
from parbloch.microstructure.thin.in_voxels import thin_voxel_warnings
from parbloch.microstructure.voxels import Microstructure


def thin_feature_warnings(microstructure: Microstructure) -> list[str]:
    """Lines for the log. A tessellation gets none here, since it warns of its own small grains."""
    if isinstance(microstructure, Layers):
        return thin_layer_warnings(microstructure)
    if isinstance(microstructure, Inclusions):
        return thin_inclusion_warnings(microstructure)
    if isinstance(microstructure, Assembly):
        return thin_assembly_warnings(microstructure)
    return thin_voxel_warnings(microstructure) if microstructure.holds_grid else []
