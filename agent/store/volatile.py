"""Finds out whether a folder forgets what is written to it when the power goes."""

import os
import re

_IN_MEMORY = ("tmpfs", "ramfs", "devtmpfs")
_CONTAINERS = re.compile(r"upperdir=[^,]*/(docker|containerd|containers)/|containerd")


def volatile_kind(folder: str, mounts: str = "/proc/self/mountinfo") -> str:
    """The kind of its file system if so, else empty. A container's overlay lies on a disk."""
    path, found, longest = os.path.join(os.path.realpath(folder), ""), "", 0
    try:
        with open(mounts, errors="surrogateescape") as file:
            lines = file.read().splitlines()
    except OSError:
        return ""
    for line in lines:  # see proc_pid_mountinfo(5); a later mount hides an earlier one
        head, _, tail = line.partition(" - ")
        point = re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), head.split()[4])
        if path.startswith(os.path.join(point, "")) and len(point) >= longest:
            kind, longest = tail.split()[0], len(point)
            lost = kind in _IN_MEMORY or (kind == "overlay" and not _CONTAINERS.search(tail))
            found = kind if lost else ""
    return found
