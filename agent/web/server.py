"""Serves the application with waitress, until a signal or a set time."""

import math
import socket
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from agent.base.errors import Failure
from agent.base.output import say
from agent.base.serving import answering, authority, listen, sigterm_as_interrupt, stay_ready
from agent.operations.sources import Folders, Source
from agent.web.access import Access, new_password
from agent.web.app import MAX_BODY_BYTES, create_app

PORT = 8700


@contextmanager
def serving(source: Source, access: Access, listener: socket.socket) -> Iterator[str]:
    """Yields the URL that it answers on."""
    host, port = listener.getsockname()[:2]
    app = create_app(source, access)
    app.config["SESSION_COOKIE_NAME"] = f"gaugehouse-{port}"  # cookies take no notice of ports
    with answering(
        app, listener, max_request_body_size=2 * MAX_BODY_BYTES, max_request_header_size=1 << 15
    ):
        yield f"http://{authority(host, port)}/"


def serve(source: Source, access: Access, listener: socket.socket, for_s: float, hint: str) -> None:
    with (
        sigterm_as_interrupt(),
        suppress(KeyboardInterrupt),
        listener,
        serving(source, access, listener) as url,
    ):
        say(f"The page is at {url}")
        say(hint)
        stay_ready(for_s)


def serve_recordings(folders: Sequence[str], port: int = PORT, for_s: float = math.inf) -> None:
    """Stations that have run on a simulated clock, on loopback. Takes a free port if it must."""
    try:
        listener = listen("127.0.0.1", port)
    except Failure:
        listener = listen("127.0.0.1", 0)
    password = new_password()
    hint = f"The password for changes is {password}. Ctrl-C stops the page."
    serve(Folders(folders, recorded=True), Access(password), listener, for_s, hint)
