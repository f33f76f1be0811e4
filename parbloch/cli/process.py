"""Settings that shorten the start and the end of a process that runs nothing but parbloch."""

import atexit
import gc
import os

_LAUNCHER_PREFIXES = ("OMPI_COMM_WORLD_", "PMI_", "PMIX_", "SLURM_PROCID")
# Without these, Open MPI starts a daemon and probes for networks, even for a process on its own.
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}


def tune_process() -> None:
    """Call before MPI and the large libraries load."""
    if not any(name.startswith(_LAUNCHER_PREFIXES) for name in os.environ):
        for name, value in _ALONE.items():
            os.environ.setdefault(name, value)
    # Imports make some hundred thousand objects that live to the end. By default the garbage
    # collector would search them many times on the way, and again at the exit.
    atexit.register(gc.freeze)
    gc.set_threshold(50_000)
