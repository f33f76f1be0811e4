"""The ranks that share one vector, seen through the few collectives that numerics need."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

T = TypeVar("T")


class Team:
    """A communicator. Every method is collective, and gives all ranks the same answer."""

    def __init__(self, comm: MPI.Comm) -> None:
        self.comm = comm
        self.size: int = comm.size
        self.rank: int = comm.rank

    def sum(self, values: Any) -> np.ndarray:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Any) -> np.ndarray:
        return self._reduce(values, MPI.MAX)

    def min(self, values: Any) -> np.ndarray:
        return self._reduce(values, MPI.MIN)

    def agree(self, function: Callable[..., T], *arguments: Any) -> T:
        """Compute on one rank for all: unlike processors may pick unlike degenerate vectors."""
        if self.size == 1:
            return function(*arguments)
        return self.comm.bcast(function(*arguments) if self.rank == 0 else None)

    def gather(self, value: T) -> list[T]:
        """Every rank's value, in rank order."""
        return self.comm.allgather(value)

    def _reduce(self, values: Any, operation: MPI.Op) -> np.ndarray:
        result = np.array(values, order="C")
        if self.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, result, operation)
        return result
