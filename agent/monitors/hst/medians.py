"""Pools the readings of a UTC day or month into their median, in fixed memory."""

from datetime import UTC, datetime, timedelta

_MOST = 96  # readings kept for one period; past this, every other one goes


class Medians:
    SAVED = (("key", "key"), ("rows", "rows"), ("stride", "stride"), ("count", "count"))

    def __init__(self, period: str) -> None:
        self.period = period
        self.key = 0
        self.rows: list[list[float]] = []  # time, value, regressors
        self.stride, self.count = 1, 0

    def add(self, row: list[float]) -> list[float] | None:
        """Returns the median of each column of the period that this row ends, if it ends one."""
        date = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=row[0])
        key = date.toordinal() if self.period == "day" else 12 * date.year + date.month
        done = None
        if key != self.key:
            if self.rows:
                done = [_median(list(column)) for column in zip(*self.rows, strict=True)]
            self.key, self.rows, self.stride, self.count = key, [], 1, 0
        if self.count % self.stride == 0:
            self.rows.append(row)
            if len(self.rows) > _MOST:
                self.rows, self.stride = self.rows[::2], 2 * self.stride
        self.count += 1
        return done


def _median(values: list[float]) -> float:
    values.sort()
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2
