"""Errors that reach the user as one plain message, without a traceback."""

from collections.abc import Iterable

# What data that is damaged, or of another release, raises when it is used.
UNREADABLE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


class UserError(Exception):
    """Bad usage, configuration or input. The message names the place and the cause. Exit 2."""


class Failure(Exception):
    """The request was sound but could not be carried out. Exit 1."""


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the closest valid one, or all of them."""
    import difflib

    valid = list(choices)
    folded = {choice.casefold(): choice for choice in valid}
    close = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.5)
    if close:
        return f"did you mean {folded[close[0]]!r}?"
    if not valid:
        return "none is defined"
    return "choose from " + ", ".join(map(repr, valid[:30])) + (", ..." if valid[30:] else "")
