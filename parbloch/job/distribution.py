"""Give each rank the voxels of its slab."""

from mpi4py import MPI

from parbloch.microstructure.voxels import Box, Microstructure, Voxels
from parbloch.parallel.messages import broadcast, gather, receive, send


def distribute_voxels(
    comm: MPI.Comm, microstructure: Microstructure | None, box: Box | None
) -> Voxels | None:
    """Each rank's voxels. It generates them itself, unless rank 0 has read them from a file."""
    shared = broadcast(
        comm, microstructure if microstructure and not microstructure.holds_grid else None
    )
    if shared is not None:
        return None if box is None else shared.voxels(box)
    boxes = gather(comm, box)
    if microstructure is None or boxes is None:
        return None if box is None else receive(comm, 0)
    for rank, other in enumerate(boxes[1:], 1):
        if other is not None:
            send(comm, microstructure.voxels(other), rank)
    return microstructure.voxels(boxes[0])
