import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sidi.output import terminal
from sidi.output.document import Document, Math, Table
from sidi.output.pages.shared import expression, number

TEXT = "lambda2*(1 - p12)*(v1 + 1234567/7654321) - 1.2345e-17*(a + b*(c - d)) + 31415926535897932"


@given(st.integers(50, 90))
def test_a_table_fits_and_no_line_breaks_inside_a_number(width):
    page = Document("", [Table(["name", "term"], [["[b]c1", Math(TEXT)]], wide=1)])
    _, _, *lines = terminal.render(page, width).splitlines()
    assert "".join(lines).replace(" ", "") == "[b]c1" + TEXT.replace(" ", "")
    assert max(map(len, lines)) <= width
    numbers = r"\d[\d./e-]*\d"
    assert [x for line in lines for x in re.findall(numbers, line)] == re.findall(numbers, TEXT)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("(CL + ka*V)/V", "ka + CL/V"),
        ("(a*V - b)/V", "a - b/V"),
        ("(a + b)/V", "(a + b)/V"),
        ("(a + b*c)/(b + c)", "(a + b*c)/(b + c)"),
    ],
)
def test_a_term_that_sheds_the_denominator_stands_alone(text, shown):
    assert expression(text).text == shown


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
