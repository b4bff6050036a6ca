"""Hands one message to a webhook or to a local command."""

import json
import os
import signal
from contextlib import closing, suppress

from agent.alarms.message import Message
from agent.base.errors import UserError
from agent.notify.message import in_words
from agent.notify.settings import NotifySettings
from agent.sync.credentials import LinkDown, read_secret
from agent.sync.settings import parse_url

# These blame the one message, so repeating it would only hold up the next.
_BAD_MESSAGE_STATUSES = (400, 413, 422)
_BAD_MESSAGE_EXIT = os.EX_DATAERR


def tell(settings: NotifySettings, message: Message) -> str:
    """Why it refuses this one message, if so. Raises LinkDown or UserError if it takes none now."""
    refusal = (_run if settings.command else _post)(settings, message)
    return refusal and f"the message about {message['alarm']} was refused: {refusal}"


def _body(settings: NotifySettings, message: Message) -> bytes:
    text = json.dumps(message) if settings.format == "json" else in_words(message)
    return text.encode(errors="replace") + b"\n"


def _post(settings: NotifySettings, message: Message) -> str:
    from agent.sync.http import HttpClient

    address = parse_url(settings.url)
    kind = "application/json" if settings.format == "json" else "text/plain; charset=utf-8"
    headers = {"Content-Type": kind.encode(), "User-Agent": b"gaugehouse"}
    if token := read_secret(settings.token_file, settings.token_env):
        headers["Authorization"] = b"Bearer " + token.encode()
    path = address.path if address.path.startswith("/") else "/" + address.path
    with closing(HttpClient(address, settings.ca_file, settings.timeout)) as client:
        answer = client.post(path, _body(settings, message), headers)
    if 200 <= answer.status < 300:
        return ""
    text = f"{address} answers {answer}"
    if answer.status in _BAD_MESSAGE_STATUSES:
        return text
    raise LinkDown(text) if answer.status >= 500 or answer.status in (408, 429) else UserError(text)


def _run(settings: NotifySettings, message: Message) -> str:
    import subprocess

    environment = dict(os.environ)
    values = {**message, "alarms": " ".join(message.get("alarms", [message["alarm"]]))}
    for key in ("station", "alarm", "alarms", "action", "severity", "time", "text"):
        value = "".join(c if c.isprintable() else " " for c in str(values.get(key))[:4000])
        environment[f"GAUGEHOUSE_{key.upper()}"] = value
    program = settings.command[0]
    try:
        process = subprocess.Popen(
            settings.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=environment,
            start_new_session=True,
        )
    except OSError as error:
        raise UserError(f"cannot run {program}: {error.strerror}") from None
    with process:
        try:
            process.communicate(_body(settings, message), settings.timeout)
        except subprocess.TimeoutExpired:
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            raise LinkDown(f"{program} did not end within {settings.timeout:g} s") from None
    text = f"{program} ended with status {process.returncode}"
    if process.returncode not in (0, _BAD_MESSAGE_EXIT):
        raise LinkDown(text)
    return text if process.returncode else ""
