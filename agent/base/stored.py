"""Records as they are stored and sent. A field may be renamed; its key never changes."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

R = TypeVar("R")


class StoredKeys(Generic[R]):
    def __init__(self, kind: Callable[..., R], *keys: str) -> None:
        """`keys` are those of a named tuple's fields, in their order."""
        self._kind = kind
        self._fields = dict(zip(keys, kind._fields, strict=True))  # type: ignore[attr-defined]

    def dump(self, record: R) -> dict[str, Any]:
        return {key: getattr(record, field) for key, field in self._fields.items()}

    def load(self, stored: Mapping[str, Any]) -> R:
        """An older writer may know fewer keys, and a newer one more."""
        return self._kind(**{f: stored[key] for key, f in self._fields.items() if key in stored})
