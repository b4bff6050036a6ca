"""Random tables survive random dialects, and no input gives anything but rows or a UserError."""

import csv
import io
from contextlib import suppress
from datetime import UTC, datetime

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agent.base.errors import UserError
from agent.base.times import format_time

with_files = settings(max_examples=120, suppress_health_check=[HealthCheck.function_scoped_fixture])
FORMATS = {
    "%Y-%m-%dT%H:%M:%SZ": None,
    "%Y/%m/%d %H:%M:%S": None,
    "%d %b %Y %H:%M:%S": None,
    "%B %d, %Y %I:%M:%S %p": None,
    "%d.%m.%Y %H:%M:%S": "dmy",
    "%m/%d/%y %I:%M:%S %p": "mdy",
    "%Y-%d-%m %H:%M:%S": "ydm",
}
values = st.none() | st.floats(-9000, 1e9).map(lambda value: round(value, 4))


@with_files
@given(
    rows=st.lists(st.tuples(st.integers(0, 3 * 10**9), values, values), min_size=1, max_size=8),
    spelling=st.sampled_from(list(FORMATS)),
    separator=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], ["Weir, east side"], ["# serial", "12"]]),
    order=st.permutations(range(4)),
)
def test_round_trip(read, rows, spelling, separator, mark, encoding, end, quoting, title, order):
    table = [["Time", "Höhe, links", "T (°C)", "Remark"]]
    for time_s, *numbers in rows:
        cells = ["" if n is None else f"{n:.4f}".replace(".", mark) for n in numbers]
        table.append([datetime.fromtimestamp(time_s, UTC).strftime(spelling), *cells, "a; b, c"])
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=end, quoting=quoting)
    writer.writerows([title, *([row[i] for i in order] for row in table)])
    data = text.getvalue().encode(encoding)
    want = [(format_time(t), a, b) for t, a, b in sorted(rows, key=lambda row: row[0])]
    assert (
        read(data, columns=["Höhe, links", "T"], date_order=FORMATS[spelling], missing=["none"])
        == want
    )


PIECES = [
    *',,;\t \n\n\r"#\0:.-/²٣',
    *["time", "v", "year", "month", "day", "TOA5", "sep=", "1.234", "1,5", "NaN", "1e400", "45000"],
    *["2024-01-02", "01/02/03", "0001-01-01", "9999-12-31", "24:00", " 02:30", "+01:00", "Mar"],
    *["time,v\n", "2024-03-31 02:00,1\n", "1700000000,2\n", "(s)", "20240101"],
]
pieces = st.lists(st.sampled_from(PIECES), max_size=25).map("".join).map(str.encode)
starts = st.sampled_from([b"", b"time,v\n2024-01-01,1\n", b"\xff\xfe", b"PK\x03\x04"])


@settings(with_files, max_examples=300)
@given(starts, pieces | st.binary(), st.sampled_from([None, "Europe/Berlin"]))
def test_any_bytes_give_rows_or_a_user_error(read, start, rest, zone):
    with suppress(UserError):
        times = [row[0][:19] for row in read(start + rest, timezone=zone)]
        assert times == sorted(times) != []
