"""Small notices from any rank to rank 0, which never make the sender wait."""

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

from parbloch.parallel.failure import wait_quietly


class Tally:
    """Rank 0 calls `receive(*notice)` for each notice, the next time that it posts or polls."""

    def __init__(self, comm: MPI.Comm, receive: Callable[..., None]) -> None:
        self._comm, self._receive = comm.Dup(), receive
        self._requests: list[MPI.Request] = []

    def post(self, *notice: Any) -> None:
        if self._comm.rank == 0:
            self.poll()
            self._receive(*notice)
        else:
            # A synchronous send is complete once received, so none can be left over at the end.
            self._requests.append(self._comm.issend(notice, 0))
            while self._requests and self._requests[0].Test():
                self._requests.pop(0)

    def poll(self) -> None:
        # In Open MPI a probe can miss a message that it has just fetched, so probe twice.
        while self._comm.rank == 0 and (self._comm.iprobe() or self._comm.iprobe()):
            self._receive(*self._comm.recv())

    def close(self) -> None:
        """Wait until every rank's notices have arrived; collective."""
        MPI.Request.Waitall(self._requests)
        wait_quietly(self._comm, self.poll)

    def free(self) -> None:
        self._comm.Free()
