"""The table reader serves files of times and values that are no pulses."""

import pytest

from ergopulse._io.tables.headings import heading
from ergopulse._io.tables.table_file import read_table


def test_an_oscilloscope_trace(tmp_path):
    (tmp_path / "trace.csv").write_text("Scope 2\nTime;Response\nps;mV\n-50;0\n50;0,5\n")
    table = read_table(tmp_path / "trace.csv", {"response"}, most_columns=2)
    time, response = map(heading, table.header)
    assert table.numbers.tolist() == [[-50, 0], [50, 0.5]]
    assert (time.is_time, time.nanoseconds()) == (True, pytest.approx(1e-3))
    assert (response.name, response.unit, table.place(1)) == ("response", "mv", "line 5")
