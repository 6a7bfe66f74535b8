"""How much more memory this process can take, and the refusal of work that needs more.

Qiskit and Aer abort the process where an allocation fails, and a container kills it, so the need is modelled
and compared beforehand.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from qpde._errors import LimitError

_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}
"""The limit, the usage and its reclaimable part, by controller: for cgroups of version 2 and of version 1."""


def available_memory() -> float:
    """The bytes left under the least of the machine's memory, `ulimit` and the limits of a container.

    Outside Linux only the machine's total memory is known, and the result is infinite if not even that is.
    """
    return max(min([_of_machine(), *_under_ulimit(), *_under_cgroups()]), 0)


def require_memory(needed: float, work: str, cure: str) -> None:
    if needed > (available := available_memory()):
        raise LimitError(
            f"{work} would take about {in_bytes(needed)} of memory, and {in_bytes(available)} are available; "
            f"{cure}"
        )


def in_bytes(size: float) -> str:
    if 0 < size < 0.1 * 2**20:
        return f"{size / 2**10:,.1f} KiB"
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def _of_machine() -> float:
    with suppress(OSError, KeyError):
        return 1024 * _figures(_PROC / "meminfo")["MemAvailable"]
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _under_ulimit() -> Iterator[int]:
    with suppress(ImportError, OSError, KeyError):
        import resource  # Windows has none

        used = _figures(_PROC / "self/status")
        for kind, name in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - 1024 * used[name]


def _under_cgroups() -> Iterator[int]:
    """What is left in the process's own group and in each group above it."""
    lines = []
    with suppress(OSError):
        lines = (_PROC / "self/cgroup").read_text().splitlines()
    for _, controller, name in (line.split(":", 2) for line in lines):
        if controller not in _CGROUP_FILES:
            continue
        limit, usage, reclaimable = _CGROUP_FILES[controller]
        own = Path(name.lstrip("/"))
        for group in (_CGROUPS / controller / path for path in (own, *own.parents)):
            with suppress(OSError, ValueError):  # a group without a limit has no such file, or "max" in it
                left = int((group / limit).read_text()) - int((group / usage).read_text())
                yield left + _figures(group / "memory.stat").get(reclaimable, 0)


def _figures(path: Path) -> dict[str, int]:
    """The whole numbers in a file whose lines are a name and a value."""
    rows = (line.split() for line in path.read_text(errors="replace").splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}
