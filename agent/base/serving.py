"""What the collector and the page share as servers: a socket, waitress, and waiting to stop."""

import logging
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from wsgiref.types import WSGIApplication

from waitress import wasyncore
from waitress.server import create_server

from agent.base import systemd
from agent.base.errors import Failure


def listen(host: str, port: int, backlog: int | None = None) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family, backlog=backlog)
    except (OSError, ValueError, TypeError) as error:
        raise Failure(f"cannot listen on {authority(host, port)}: {error}") from None


def authority(host: str, port: int) -> str:
    """As a URL has them."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextmanager
def answering(app: WSGIApplication, listener: socket.socket, **limits: Any) -> Iterator[None]:
    """In a thread of its own. `limits` are waitress's."""
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a queue is no fault
    channels: dict[int, socket.socket] = {}
    server = create_server(
        app, channels, sockets=[listener], ident="gaugehouse", asyncore_use_poll=True, **limits
    )
    thread = threading.Thread(target=server.run, name="http", daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.task_dispatcher.shutdown()
        server.trigger.pull_trigger(lambda: wasyncore.close_all(channels))  # type: ignore[union-attr]
        thread.join(5)


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def stay_ready(for_s: float) -> None:
    """Tells systemd, and waits for that long or for KeyboardInterrupt."""
    systemd.ready()
    threading.Event().wait(min(for_s, threading.TIMEOUT_MAX / 2))
