"""Slices in operators, and conditions that choose the battery's members."""

import pytest

import ergopulse as ep
from ergopulse._problem.problem import resolve


def chain(battery=True, operator="x(s)", count=6):
    return ep.Problem(
        parameters={"N": count},
        parts={"s": {"count": "N", "battery": battery}},
        terms={"field": {"operator": operator}},
        time={"duration": 1},
    )


@pytest.mark.parametrize(
    ("condition", "members"),
    [
        ("j < N/2", [0, 1, 2]),
        ("j % 2 == 1", [1, 3, 5]),
        ("1 <= j < 3 or j == N - 1", [1, 2, 5]),
        ("(j < 2 or j > 3) and j != 0", [1, 4, 5]),
        ("0.1 * j <= 0.3", [0, 1, 2, 3]),
    ],
)
def test_a_condition_is_its_list(condition, members):
    assert resolve(chain(condition)).network == resolve(chain(members)).network


def test_a_condition_follows_its_parameter():
    assert resolve(chain("j < N/2").replace({"parameters.N": 10})).network.cell_count == 5


@pytest.mark.parametrize(
    ("sliced", "spelled"),
    [
        ("x(s[0:N/2])", "x(s[0]) + x(s[1]) + x(s[2])"),
        ("s[::-3] + h.c.", "x(s[2]) + x(s[5])"),
        ("n(s[-2:]) * z(s[:1])", "(n(s[4]) + n(s[5])) * z(s[0])"),
        ("dag(s[:]) * s", "dag(s) * s"),
    ],
)
def test_a_slice_is_its_sum(sliced, spelled):
    assert resolve(chain(operator=sliced)).network == resolve(chain(operator=spelled)).network


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery": "j + 1"}, "expected a comparison"),
        ({"battery": "j < M"}, "unknown name 'M'"),
        ({"battery": "j > 9"}, "battery"),
        ({"operator": "x(s[3:3])"}, "has no member"),
        ({"operator": "x(s[0:7])"}, "among 6 members, got 7"),
        ({"operator": "x(s[0:N/2])", "count": 5}, "whole number as an end, got 2.5"),
        ({"operator": "x(s[::0])"}, "step other than 0"),
        ({"operator": "(N < 3) * x(s)"}, "a condition only chooses"),
    ],
)
def test_faults(changes, message):
    with pytest.raises(ep.InputError, match=message):
        chain(**changes)


def test_a_condition_is_no_shape():
    with pytest.raises(ep.InputError, match="use step"):
        chain().replace({"terms.field.shape": "(t < 0.5) * 2"})
