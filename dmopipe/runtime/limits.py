"""The cores and memory that this job may use.

Dask's own figures read Linux's control groups only at the top of the tree, where a container has its limits.
Slurm and systemd set theirs further down, and often on a group above the process's own.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

PROCESS = Path("/proc/self")
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")  # two of version 2, and version 1's


def job_limits() -> tuple[int, int]:
    """Cores, and bytes of memory."""
    cores, memory = ([size] for size in machine_size())
    for group in _groups("memory"):
        for name in _MEMORY_FILES:
            memory += _numbers(group / name)
    for group in _groups("cpu"):
        for quota in (
            _numbers(group / "cpu.max"),
            _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us"),
        ):
            if len(quota) == 2:
                cores.append(math.ceil(quota[0] / quota[1]))
    return min(cores), min(memory)


def machine_size() -> tuple[int, int]:
    """The cores that this process may run on, and the bytes that it may hold."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    memory = psutil.virtual_memory().total
    if hasattr(psutil, "RLIMIT_RSS") and (most := psutil.Process().rlimit(psutil.RLIMIT_RSS)[1]) > 0:
        memory = min(memory, most)
    return cores, memory


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's control group and of all those above it, in either version."""
    own = {}
    for line in _text(PROCESS / "cgroup").splitlines():
        found = re.fullmatch(r"\d+:([^:]*):(.*)", line)
        if found and (not found[1] or controller in found[1].split(",")):
            own["cgroup" if found[1] else "cgroup2"] = PurePosixPath(found[2])
    for line in _text(PROCESS / "mountinfo").splitlines():
        found = re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if found and found[3] in own and (found[3] == "cgroup2" or controller in found[4].split(",")):
            top, folder = _unescaped(found[1]), _unescaped(found[2])  # a container is shown only a branch
            if own[found[3]].is_relative_to(top) and ".." not in own[found[3]].parts:
                below = own[found[3]].relative_to(top)
                yield from (Path(folder, group) for group in (below, *below.parents))


def _numbers(file: Path) -> list[int]:
    """No limit is written as "max", as -1, or not at all."""
    return [int(word) for word in _text(file).split() if word.isdecimal() and int(word)]


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="surrogateescape")
    return ""


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)
