"""What all RFID readers have in common: named tags, a check tag, and the values of a poll."""

import math
from collections.abc import Callable, Container, Mapping

from drivers.device import Refused
from drivers.fields import check_names
from drivers.settings import SettingError

MAX_TAGS = 100

Identify = Callable[[str], str]
"""Gives the one form of an id that has several, or raises ValueError."""


def check_tags(tags: Mapping[str, str], check_tag: str | None, identify: Identify) -> None:
    if len(tags) > MAX_TAGS:
        raise SettingError(f"one reader takes {MAX_TAGS} tags at most", "tags")
    check_names(list(tags), "tags")
    places: list[tuple[tuple[str, ...], str]] = [(("tags", n), text) for n, text in tags.items()]
    if check_tag is not None:
        places.append((("check_tag",), check_tag))
    owners: dict[str, str] = {}
    for key, text in places:
        try:
            tag = identify(text)
        except ValueError as error:
            raise SettingError(f"{text!r:.70} {error}", *key) from None
        if tag in owners:
            raise SettingError(f"is the same tag as {owners[tag]!r}", *key)
        owners[tag] = key[-1]


class ExpectedTags:
    """The tags that a reader is expected to hear."""

    def __init__(self, tags: Mapping[str, str], check_tag: str | None, identify: Identify) -> None:
        self.ids = {name: identify(text) for name, text in tags.items()}
        self._check_text = check_tag
        self._check = None if check_tag is None else identify(check_tag)
        self.known = {*self.ids.values(), self._check}

    def presence(
        self, heard: Container[str], doubt: str = ""
    ) -> tuple[dict[str, float], dict[str, str]]:
        """Each name's value, and the reasons for NaN. With a `doubt`, silence proves nothing."""
        if self._check is not None and self._check not in heard:
            cause = doubt or "check the antenna, its cable and tuning, and the check tag itself"
            raise Refused(f"the check tag {self._check_text} is not heard; {cause}")
        silent = math.nan if doubt else 0.0
        values = {name: 1.0 if tag in heard else silent for name, tag in self.ids.items()}
        return values, {name: doubt for name, value in values.items() if math.isnan(value)}
