"""The memory that a job may use on its nodes, and the memory that it has used."""

import os
import resource
from pathlib import Path

from mpi4py import MPI


def memory_limit(root: Path = Path("/")) -> tuple[float, str]:
    """The bytes that the job may use on this node, and what sets that limit."""
    limits = [(float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")), "the machine")]
    limits += [(limit, "the cgroup") for limit in _cgroup_limits(root)]
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if per_node or per_cpu * cpus:  # SLURM's 0 means the whole node
        limits.append(((per_node or per_cpu * cpus) * 2.0**20, "the SLURM allocation"))
    return min(limits)


def survey(comm: MPI.Comm) -> list[tuple[list[int], float, str]]:
    """For each node: its ranks, their memory limit in bytes, and what sets it; collective."""
    nodes: dict[str, tuple[list[int], float, str]] = {}
    here = MPI.Get_processor_name(), *memory_limit()
    for rank, (name, limit, source) in enumerate(comm.allgather(here)):
        nodes.setdefault(name, ([], limit, source))[0].append(rank)
    return list(nodes.values())


def peak_memory() -> int:
    """This process's peak resident memory, in bytes."""
    # The kernel's other counter, getrusage, can inherit the peak of the launching process.
    for line in _read_lines(Path("/proc/self/status")):
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _cgroup_limits(root: Path) -> list[float]:
    """The limits of this process's control group and of its ancestors, version 1 or 2."""
    limits = []
    for line in _read_lines(root / "proc/self/cgroup"):
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            values = _read_lines(root / "sys/fs/cgroup" / mount / folder / name)
            limits += [float(value) for value in values if value.isdecimal()]
    return limits


def _read_lines(path: Path) -> list[str]:
    try:
        return path.read_text().splitlines()
    except OSError:
        return []
