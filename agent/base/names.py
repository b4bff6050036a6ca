"""What a name in the configuration may be, and that it refers to something."""

import re
from collections.abc import Iterable

from agent.base.errors import nearest
from drivers.settings import SettingError

_NAME = re.compile(r"\w[\w-]{0,63}")


def refer(what: str, name: str, known: Iterable[str], *key: str) -> None:
    if name not in known:
        raise SettingError(f"there is no {what} {name!r}; {nearest(name, known)}", *key)


def check_name(name: str, *key: str) -> None:
    # Names end up in columns, file names and topics.
    if not _NAME.fullmatch(name):
        raise SettingError("a name is 1 to 64 letters, digits, _ or -, not starting with -", *key)
