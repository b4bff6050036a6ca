"""Fixtures that write a table and read it back."""

import pytest

from agent.base.times import format_time
from agent.tables.options import TableOptions
from agent.tables.series import open_series


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return str(path)

    return write


@pytest.fixture
def read(write):
    """Gives (ISO time, value, ...) for each row, with None for NaN so that rows compare equal."""

    def read(*contents, columns=(None,), **options):
        paths = [write(content, f"{name}.csv") for name, content in zip("abcdef", contents)]
        with open_series(paths, TableOptions(**options)) as series:
            rows = series.rows([series.column(name, "--value") for name in columns])
            return [
                (format_time(r.time_s), *(v if v == v else None for v in r.values)) for r in rows
            ]

    return read
