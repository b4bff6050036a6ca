"""One writer to a data folder. The kernel frees the lock however its holder ends."""

import fcntl
import os
from typing import BinaryIO

from agent.base.errors import Failure


class InUse(Failure):
    pass


def lock_folder(folder: str) -> BinaryIO:
    """The lock lasts until the file that is returned is closed."""
    try:
        os.makedirs(folder, exist_ok=True)
        file = open(os.path.join(folder, "lock"), "ab")  # noqa: SIM115
    except OSError as error:
        raise Failure(f"cannot write to {folder}: {error.strerror}") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InUse(f"another gaugehouse is already running on {folder}") from None
    return file
