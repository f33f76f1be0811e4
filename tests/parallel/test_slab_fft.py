"""The transforms of a slab against NumPy's, whatever batches they are cut into."""

import numpy as np
import pytest
from mpi4py import MPI

from parbloch.parallel.slab import Slab, SlabFFT
from parbloch.parallel.team import Team


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("grid", [(40, 1, 1), (9, 8, 5), (13, 12, 11), (12, 12, 12)])
def test_batches_of_columns_and_planes(monkeypatch, grid, dtype):
    monkeypatch.setattr("parbloch.parallel.slab._BATCH_BYTES", 5000)
    fft = SlabFFT(Slab(Team(MPI.COMM_SELF), grid), 3, np.dtype(dtype))
    fft.real[:] = np.random.default_rng(0).normal(size=fft.real.shape)
    field = fft.real.view(dtype).reshape(grid[0], 3, *grid[1:])
    before = field.copy()
    fft.forward()
    np.testing.assert_allclose(field, np.fft.fftn(before, axes=(0, 2, 3)), atol=1e-3)
    fft.backward()
    np.testing.assert_allclose(field / np.prod(grid), before, atol=1e-5)
