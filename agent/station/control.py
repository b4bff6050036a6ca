"""The socket in the data folder through which commands reach a running station.

One line of JSON goes each way. Whoever may write to the folder may use it.
"""

import json
import os
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, TypedDict

from agent.base.errors import Failure, UserError

_NAME = "control.sock"
_MAX_REQUEST_BYTES = 1 << 16
_ANSWER_TIMEOUT_S = 30.0

Request = Mapping[str, Any]  # "do" names it, and requests.py has the keys of each


class Reply(TypedDict, total=False):
    done: list[str]  # of a change
    summary: Any  # of `status`, as are the next two, each as the journal stores it
    alarms: Mapping[str, Any]
    delivery: Mapping[str, Any]
    error: str
    usage: bool  # the request was at fault


@contextmanager
def _address(folder: str) -> Iterator[str]:
    """A socket's path may be about 100 bytes long, so a long one goes through an open folder."""
    path = os.path.join(folder, _NAME)
    if len(os.fsencode(path)) < 100:
        yield path
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_NAME}"
    finally:
        os.close(descriptor)


@contextmanager
def listen(folder: str) -> Iterator[socket.socket]:
    """The caller holds the folder's lock, so a socket that is there is a dead one."""
    path = os.path.join(folder, _NAME)
    with socket.socket(socket.AF_UNIX) as server:
        with suppress(FileNotFoundError):
            os.remove(path)
        with _address(folder) as address:
            server.bind(address)
        server.listen(16)
        server.setblocking(False)
        try:
            yield server
        finally:
            with suppress(OSError):
                os.remove(path)


def serve(server: socket.socket, answer: Callable[[Request], Reply]) -> None:
    """Answers one caller. A caller that dawdles or talks nonsense is dropped."""
    with suppress(OSError), server.accept()[0] as caller:
        caller.settimeout(1.0)
        with caller.makefile("rb") as stream:
            line = stream.readline(_MAX_REQUEST_BYTES)
        try:
            reply = answer(json.loads(line))
        except (UserError, Failure) as error:
            reply = {"error": str(error), "usage": isinstance(error, UserError)}
        except (ValueError, KeyError, TypeError, AttributeError):
            reply = {"error": "the station does not understand this request", "usage": False}
        caller.sendall(json.dumps(reply).encode() + b"\n")


def ask(folder: str, request: Request, timeout_s: float = _ANSWER_TIMEOUT_S) -> Reply | None:
    """None if no station is listening."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(timeout_s)
        try:
            with _address(folder) as address:
                client.connect(address)
            client.sendall(json.dumps(request).encode() + b"\n")
            with client.makefile("rb") as stream:
                reply: Reply = json.loads(stream.readline())
        except (FileNotFoundError, ConnectionRefusedError):
            return None
        except (OSError, ValueError) as error:
            raise Failure(f"the station on {folder} does not answer: {error}") from None
    if "error" in reply:
        raise (UserError if reply["usage"] else Failure)(reply["error"])
    return reply
