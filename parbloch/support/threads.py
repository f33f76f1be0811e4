"""Limit each MPI rank to one BLAS thread, unless the user has set a number of threads."""

import os

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def user_chose_threads() -> bool:
    return any(os.environ.get(name) for name in _VARIABLES)


def default_to_one_thread() -> None:
    """Call before NumPy loads, so that many ranks do not each start a thread for every core."""
    if not user_chose_threads():
        os.environ.update(dict.fromkeys(_VARIABLES, "1"))
