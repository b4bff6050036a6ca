"""A station's state in a few words. One that is not measuring is never called normal."""

from typing import Any, NamedTuple

from agent.base.times import parse_time
from agent.base.words import stamp
from agent.operations.entries import AlarmEntry, Status

STYLES = ("critical", "warning", "unknown", "normal")  # the most pressing first
_DOWN = {"stopped": "The station is stopped", "not answering": "The station does not answer"}


class Verdict(NamedTuple):
    style: str
    word: str
    sentence: str


def severity(entries: list[AlarmEntry]) -> str:
    urgent = {e["severity"] for e in entries if e["active"] and e["state"] != "shelved"}
    return str(min(urgent, default="normal"))


def judge(status: Status) -> Verdict:
    alarms, style = status["alarms"], status["verdict"]
    if style == "unknown":
        return Verdict(style, "No contact", "Nothing has come from this station yet.")
    active = [a for a in alarms if a["active"] and a["state"] != "shelved"]
    unseen = [a for a in alarms if a["state"] == "cleared"]
    shelved = [a for a in alarms if a["state"] == "shelved"]
    parts = [f"{_count(active)} active" if active else "No alarm is active"]
    parts += [f"{len(unseen)} cleared but not acknowledged"] * bool(unseen)
    parts += [f"{len(shelved)} shelved"] * bool(shelved)
    sentence = "; ".join(parts) + "."
    if found := _silence(status):
        word, sentence = found[0], f"{found[1]} {sentence}"
        if not active:
            return Verdict("unknown", word.capitalize(), sentence)
        return Verdict(style, f"{style.capitalize()}, and {word}", sentence)
    if learning := [m for m in status.get("monitors", {}).values() if m["state"] == "learning"]:
        sentence += f" {_count(learning, 'monitor')} still learning."
    return Verdict(style, style.capitalize(), sentence)


def is_down(status: Status) -> bool:
    return status.get("process") in _DOWN


def _silence(status: Status) -> tuple[str, str] | None:
    """Why a lack of alarms proves nothing: in a word or two, and in a sentence."""
    channels = status.get("channels", {}).values()
    read = [channel["time"] for channel in channels if channel["time"]]
    if is_down(status):
        # An acknowledgement is a record too, and can be made long after the last reading.
        what, last = ("reading", max(read, key=parse_time)) if read else ("record", None)
        since = f"its last {what} is of {stamp(last or status['last_record'])}"
        return "not measuring", f"{_DOWN[status['process']]}; {since}."
    if status.get("revoked"):
        return "revoked", "Its token is revoked, so nothing more can come."
    if status.get("overdue"):
        return "no contact", f"It has not called since {stamp(str(status['last_contact']))}."
    if "process" in status and channels and not read:
        return "no readings", "No channel has had a good value yet."
    return None


def _count(things: list[Any], noun: str = "alarm") -> str:
    return f"1 {noun} is" if len(things) == 1 else f"{len(things)} {noun}s are"
