"""Give each rank the voxels of its slab."""

from mpi4py import MPI

from parbloch.microstructure.voxels import Box, Microstructure, Voxels


def distribute_voxels(
    comm: MPI.Comm, microstructure: Microstructure | None, box: Box | None
) -> Voxels | None:
    """Each rank's voxels. It generates them itself, unless rank 0 has read them from a file."""
    shared = comm.bcast(
        microstructure if microstructure and not microstructure.holds_grid else None
    )
    if shared is not None:
        return None if box is None else shared.voxels(box)
    boxes = comm.gather(box)
    if microstructure is None or boxes is None:
        return None if box is None else comm.recv(source=0)
    for rank, other in enumerate(boxes[1:], 1):
        if other is not None:
            comm.send(microstructure.voxels(other), rank)
    return microstructure.voxels(boxes[0])
