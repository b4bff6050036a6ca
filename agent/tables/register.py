"""What a table of ratings says of its elements, besides the ratings."""

from typing import NamedTuple


class Register(NamedTuple):
    bridges: dict[str, str]  # that an element is part of
    built: dict[str, set[int]]  # several years, if it was replaced
