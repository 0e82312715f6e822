import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidi.output.pages.shared import number
from sidi.output.wrapping import wrap

TEXT = "lambda2*(1 - p12)*(v1 + 1234567/7654321) - 1.2345e-17*(a + b*(c - d)) + 31415926535897932"


@given(st.integers(24, 90))
def test_no_line_breaks_inside_a_bracket_or_a_number(width):
    lines = wrap(TEXT, width)
    assert "".join(lines).replace(" ", "") == TEXT.replace(" ", "")
    assert all(line.count("(") == line.count(")") and len(line) <= width for line in lines)
    numbers = r"\d[\d./e-]*\d"
    assert [x for line in lines for x in re.findall(numbers, line)] == re.findall(numbers, TEXT)


def test_a_bracket_that_is_longer_than_the_line_breaks_between_its_terms():
    assert wrap("k*(alpha + beta*(1 - p) + gamma)", 16) == [
        "k*(alpha +",
        "beta*(1 - p) +",
        "gamma)",
    ]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("1/5", "0.2"),
        ("66/395", "0.167089 (66/395)"),
        ("1234567/7654321", "~0.16129"),
        ("-15", "-15"),
    ],
)
def test_numbers_are_decimals_first(text, shown):
    assert number(text) == shown
