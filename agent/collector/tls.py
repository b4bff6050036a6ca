"""TLS for waitress, which has none: a relay in which a slow handshake holds up no other."""

import asyncio
import socket
import ssl
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from agent.base.errors import UserError
from agent.collector.settings import CollectorSettings


def server_context(settings: CollectorSettings) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.num_tickets = 0  # stations do not resume, and pay for every byte
    files = settings.certificate_file, settings.private_key_file
    try:
        context.load_cert_chain(*files, password="")
    except OSError as error:
        wrong = isinstance(error, ssl.SSLError)
        cause = "not a PEM certificate and its unencrypted key" if wrong else error.strerror
        raise UserError(f"{' and '.join(files)}: {cause}") from None
    return context


@contextmanager
def relaying(
    public: socket.socket, inner_path: str, settings: CollectorSettings, limit: int
) -> Iterator[None]:
    context, stop = server_context(settings), asyncio.Event()
    room = asyncio.Semaphore(limit)

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError, asyncio.CancelledError):
            async with room:
                inner_reader, inner_writer = await asyncio.open_unix_connection(inner_path)
                await asyncio.gather(_pump(reader, inner_writer), _pump(inner_reader, writer))
        writer.close()

    async def serve() -> None:
        server = await asyncio.start_server(relay, sock=public, ssl=context, backlog=1024)
        await stop.wait()
        server.close()

    runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
    loop = runner.get_loop()

    def run() -> None:
        with runner:
            runner.run(serve())

    thread = threading.Thread(target=run, name="tls", daemon=True)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(stop.set)
        thread.join(5)


async def _pump(source: asyncio.StreamReader, sink: asyncio.StreamWriter) -> None:
    """waitress ends idle connections, and its end closes the other."""
    try:
        with suppress(OSError):
            while data := await source.read(1 << 16):
                sink.write(data)
                await sink.drain()
    finally:
        sink.close()
