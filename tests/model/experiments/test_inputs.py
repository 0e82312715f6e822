"""Which inputs are as rich as the verdicts assume."""

import pytest

import sidi
from tests.models import case


@pytest.mark.parametrize(
    ("inputs", "is_doubted"),
    [
        ("u: 2, w: step(t - 1)", True),
        ("u: exp(-t/3)*step(t), w: step(t - 1)", True),
        ("u: exp(-t^2), w: 3*exp(-t^2)", True),
        ("u: step(t - 1), w: t*step(t - 1)", True),
        ("u: step(t - 2), w: step(1 - t)", False),
        ("u: exp(-t^2), w: 1/(1 + t)", False),
        ("u: 1/3^(t/2), w: exp(-t^2)", True),
        ("u: sqrt(exp(t))*cos(t)^2, w: exp(-t^2)", True),
        ("u: t/(2 + t), w: 1/(2 + t)", True),
        ("u: 1/(1 + t), w: 1/(1 + t)^2", True),
        ("u: 'min(t, 1)', w: 'max(t, 2)'", False),
        ("u: step(t - 1) + step(t - 2), w: step(t - 1) - step(t - 2)", False),
    ],
)
def test_inputs_that_are_not_generic_are_named(inputs, is_doubted):
    text = f"inputs: {{{inputs}}}\nequations: {{a: u + b*w - k*a}}\ninitial: {{amounts: [1]}}"
    warnings = sidi.to_json(sidi.report(case(text)))["warnings"]
    assert any("not generic" in warning for warning in warnings) == is_doubted


@pytest.mark.parametrize(
    ("start", "count"),
    [
        ("initial: {amounts: [1]}", 2),
        ("initial: {amounts: [0]}", 1),
        ("initial: {amounts: [0]}\nexperiments: [{parameters: {u: 0}}, {parameters: {w: 0}}]", 0),
    ],
)
def test_from_rest_any_one_input_shows_the_whole_response(start, count):
    text = f"inputs: {{u: 1, w: exp(-t)}}\nequations: {{a: u + b*w - k*a}}\n{start}"
    assert len(sidi.to_json(sidi.report(case(text)))["warnings"]) == count
