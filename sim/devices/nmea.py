"""Writes NMEA 0183, with no code in common with the drivers that read it."""

from functools import reduce
from operator import xor


def checked(text: str) -> str:
    return f"{text}*{reduce(xor, text.encode(), 0):02X}"


def sentence(*fields: str, checksum: bool) -> str:
    text = ",".join(fields)
    return f"${checked(text) if checksum else text}\r\n"
