from fractions import Fraction

import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from sidi.algebra.printing import show
from sidi.algebra.rational import Ring
from sidi.errors import InputError, Place
from sidi.model.expressions.arithmetic import read_function, read_number

PLACE = Place("test")
RING = Ring(["a", "b", "λ₁"])
POINT = {"a": Fraction(3, 7), "b": Fraction(-5, 2), "λ₁": Fraction(11)}


def function(text):
    return read_function(text, RING, RING.names, PLACE)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.3", "3/10"), ("4.2e-6", "21/5000000"), (".5", "1/2"), ("010", "10"), ("1E3", "1000"),
        ("-2^2", "-4"), ("2^3^2", "512"), ("2**-1", "1/2"), ("1/2/4", "1/8"), ("1 - 2 - 3", "-4"),
        ("−15", "-15"), ("3 × 10⁻²", "3/100"), ("2·3", "6"), ("-(-(1))", "1"), ("1e−3", "1/1000"),
    ],
)  # fmt: skip
def test_numbers_are_exact(text, value):
    assert str(read_number(text, PLACE)) == value


def test_a_superscript_is_a_power_and_a_subscript_is_part_of_a_name():
    assert function("λ₁²") == RING["λ₁"] * RING["λ₁"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2a", "2*a"),
        ("a b", "a*b"),
        ("2(a)", "2*("),
        ("sin(a)", "rational"),
        ("a^b", "whole number"),
        ("a^0.5", "whole number"),
        ("0,3", "decimal comma"),
        ("(a", "ends too soon"),
        ("a)", "stray"),
        ("1/(a - a)", "divides by zero"),
        ("", "ends too soon"),
        ("½", "digits"),
        ("aa", "Did you mean 'a'"),
        ("__import__('os')", "stray"),
        ("9^9^9", "limit"),
        ("1e999999999", "limit"),
        ("(" * 500 + "a" + ")" * 500, "limit"),
        ("-" * 500 + "a", "limit"),
        ("a+" * 20000 + "a", "limit"),
        ("((a + b + λ₁ + 1)^30)^30", "limit"),
        ("((9^30)^30)^30", "limit"),
    ],
)
def test_mistakes_are_named(text, words):
    with pytest.raises(InputError) as caught:
        function(text)
    assert words in str(caught.value)


def _combine(parts):
    (left, x), sign, (right, y) = parts
    if x is None or y is None or (sign == "/" and y == 0):
        return f"({left}) {sign} ({right})", None
    return f"({left}) {sign} ({right})", {"+": x + y, "-": x - y, "*": x * y, "/": y and x / y}[
        sign
    ]


LEAVES = st.sampled_from(list(POINT.items())) | st.integers(0, 9).map(
    lambda k: (str(k), Fraction(k))
)
TREES = st.recursive(
    LEAVES, lambda t: st.tuples(t, st.sampled_from("+-*/"), t).map(_combine), max_leaves=12
)


@given(TREES.filter(lambda tree: tree[1] is not None))
def test_values_match_fractions_and_printing_reads_back(tree):
    text, value = tree
    found = function(text)
    exact = {name: fmpq(x.numerator, x.denominator) for name, x in POINT.items()}
    assert str(found.at(exact)) == str(value)
    assert function(show(found)) == found


@settings(max_examples=600)
@given(st.text("ab λ₁²019.e+-*/^(),−_", max_size=14) | st.text(max_size=8))
def test_any_text_is_read_or_refused(text):
    try:
        found = function(text)
    except InputError as error:
        assert error.mend
    else:
        assert function(show(found)) == found
