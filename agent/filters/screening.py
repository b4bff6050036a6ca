"""Finds wild values in a short run of readings, where no model is good enough to judge yet."""

_WILD = 20.0  # times the usual change between readings, which no noise reaches
_WINDOW = 7  # readings: their median withstands three wild ones
_USUAL_THIRDS = 2  # the usual change ranks above the median, which a coarse gauge makes 0


def wild(values: "list[float]") -> "list[bool]":
    """True for each value far from the median of the seven nearest (Hampel's test)."""
    if len(values) <= _WINDOW:
        return [False] * len(values)
    changes = sorted([abs(values[i] - values[i - 1]) for i in range(1, len(values))])
    bound = _WILD * changes[_USUAL_THIRDS * len(changes) // 3]
    found = []
    for i, value in enumerate(values):
        start = min(max(i - _WINDOW // 2, 0), len(values) - _WINDOW)
        median = sorted(values[start : start + _WINDOW])[_WINDOW // 2]
        found.append(abs(value - median) > bound > 0)
    return found
