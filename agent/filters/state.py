"""Saves and restores objects as plain data.

A class's SAVED pairs each stored key with the attribute that it holds. An attribute may be renamed;
a key never changes. On the sensor node, their order is part of the format too.
"""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def save(item: "Any") -> "Any":
    """A deep copy made of dicts, lists, numbers and text, fit for JSON."""
    if isinstance(item, list):
        return [save(part) for part in item]
    if isinstance(item, dict):
        return {key: save(part) for key, part in item.items()}
    if hasattr(item, "SAVED"):
        return {key: save(getattr(item, name)) for key, name in item.SAVED}
    return item


def restore(item: "Any", saved: "Any") -> None:
    """Fills an object that was built with the same settings as the one saved.

    An attribute whose key came with a later release keeps the value that it was built with.
    """
    for key, name in item.SAVED:
        if key not in saved:
            continue
        part = getattr(item, name)
        if hasattr(part, "SAVED"):
            restore(part, saved[key])
        else:
            setattr(item, name, save(saved[key]))
