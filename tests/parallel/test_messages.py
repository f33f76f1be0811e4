"""Objects of any size travel in pieces, none of which passes the limit."""

import numpy as np
import pytest

import parbloch

MESSAGES = """
import pickle
import numpy as np
from mpi4py import MPI
from parbloch.parallel import messages
from parbloch.parallel.team import Team

LIMIT = messages.PIECE_BYTES = 3000

class Limited(MPI.Intracomm):
    "Fails as MPI does, but at a far smaller size."
    def bcast(self, value):
        assert len(pickle.dumps(value)) <= LIMIT
        return super().bcast(value)
    def gather(self, value):
        assert super().allreduce(len(pickle.dumps(value))) <= LIMIT
        return super().gather(value)
    def send(self, value, rank):
        assert len(pickle.dumps(value)) <= LIMIT
        super().send(value, rank)
    def Bcast(self, piece):
        assert piece[0].nbytes <= LIMIT
        super().Bcast(piece)
    def Send(self, piece, rank):
        assert piece[0].nbytes <= LIMIT
        super().Send(piece, rank)
    def Allreduce(self, source, target, operation):
        assert target.nbytes <= LIMIT
        super().Allreduce(source, target, operation)

def value(rank, size):
    rng = np.random.default_rng([rank, size])
    table = rng.random((size, 3))
    return [table, table.T, table[::2], rng.bytes(size), table.astype(np.complex64)][: rank + 3]

def check(found, rank, size):
    for a, b in zip(found, value(rank, size), strict=True):
        np.testing.assert_array_equal(a, b, strict=True)
    assert found[0].flags.writeable and found[0].flags.aligned

comm = Limited(MPI.COMM_WORLD)
team = Team(comm)
for size in (0, 1, 10, 17, 30, 45, 125, 3000, 9001):
    own = value(comm.rank, size)
    check(team.agree(lambda: own), 0, size)
    check(team.on_root(lambda: own), 0, size)
    on_root = team.gather_on_root(own)
    assert (on_root is None) == (comm.rank > 0)
    for rank, found in [*enumerate(on_root or ()), *enumerate(team.gather(own))]:
        check(found, rank, size)
    if comm.rank == 1:
        messages.send(comm, own, 2)
    if comm.rank == 2:
        check(messages.receive(comm, 1), 1, size)
    np.testing.assert_allclose(team.sum(own[1]), sum(value(r, size)[1] for r in range(3)))
assert team.max(comm.rank) == 2
print("passed")
"""

RUN = """
import sys
from parbloch.cli import main
from parbloch.parallel import messages
messages.PIECE_BYTES = 512
sys.exit(main())
"""


def test_no_message_passes_the_limit(launch):
    (launch.folder / "script.py").write_text(MESSAGES)
    done = launch.python("-m", "mpi4py", "script.py", ranks=3)
    assert done.stdout.count("passed") == 3, done.stderr


@pytest.mark.parametrize("groups", [1, 2])
def test_a_run_in_small_pieces_gives_the_same_bands(launch, groups):
    grid = (6, 5, 4)
    np.savez(
        launch.folder / "cell.npz",
        grain=np.arange(120).reshape(grid),
        euler=np.random.default_rng(0).uniform(0, 180, (120, 3)),
        size=[1e-3] * 3,
    )
    case = {
        "microstructure": {
            "type": "file",
            "path": str(launch.folder / "cell.npz"),
            "material": "nickel",
        },
        "wavevectors": {"list": [[0.25, 0, 0], [0.1, 0.3, 0.2]]},
        "bands": 4,
        "solver": {"method": "lobpcg"},
    }
    done = launch.script(RUN, launch.write_case(case), "--groups", groups, ranks=2)
    assert done.returncode == 0, done.stderr
    found = parbloch.load(launch.folder / "results").omega
    np.testing.assert_allclose(found, parbloch.solve(case).omega, rtol=2e-5)
