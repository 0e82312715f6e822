"""Verdicts and equivalents of non-linear models whose answers follow by hand."""

import json

import pytest

import sidi
from tests.models import case
from tests.nonlinear import cascade

LOGISTIC = "equations: {n: r*n*(1 - n/K)}\nobserve: {y: g*n}\n"


def analysis(text, **options):
    return sidi.to_json(sidi.report(case(text), **options))["analyses"]["density"]


def test_a_scaling_explains_what_an_epidemic_leaves_open():
    found = analysis(sidi.example("epidemic"), checks=["beta*S(0)", "rho*I(0)", "beta*rho"])
    assert found["combinations"] == ["gamma", "beta/rho"] and found["combinations_generate"]
    assert found["scalings"] == [{"beta": 1, "rho": 1, "S(0)": -1, "I(0)": -1}]
    assert [*found["checks"].values()] == ["global", "global", "nonidentifiable"]
    assert (found["rank"], found["measure"]) == (2, ["beta"])


def test_a_known_start_removes_the_scaling():
    assert analysis(LOGISTIC)["parameters"]["K"] == "nonidentifiable"
    assert analysis(LOGISTIC + "initial: {amounts: [2]}")["verdict"] == "global"
    assert analysis(LOGISTIC + "known: [n(0)]")["verdict"] == "global"


def test_the_twin_of_the_oscillator_comes_with_its_starts():
    found = analysis(sidi.example("oscillator"))
    twin = found["equivalents"]["solutions"][1]["exact"]
    assert (found["solutions"], twin["b"], twin["c"], twin["enzyme(0)"]) == (
        2,
        "1/5",
        "1/10",
        "480",
    )
    assert set(found["combinations"]) == {"a", "v", "K", "b*c", "b + c"}


@pytest.mark.parametrize("power", [4, 10, 20])
def test_a_high_power_of_an_empty_state_is_waited_for(power):
    text = f"""
equations: {{m: a/(1 + r^{power}) - b*m, p: m - c*p, r: k*p - d*r}}
initial: {{amounts: {{m: 1}}}}
observe: {{y: m}}
"""
    assert analysis(text, level="local")["rank"] == 5


def test_twins_that_differ_only_in_a_start_leave_the_parameters_global():
    found = analysis("equations: {x: -k*x}\nobserve: {y: x^2}")
    assert (found["verdict"], found["solutions"], found["starts"]) == (
        "global",
        1,
        {"x(0)": "local"},
    )


def test_a_second_experiment_fixes_what_one_cannot():
    text = "equations: {c: 0, x: (a*c + b)*x^2}\nobserve: {y: x, z: c}\n"
    assert analysis(text)["verdict"] == "nonidentifiable"
    found = analysis(text + "experiments: [{name: one}, {name: two}]")
    assert found["verdict"] == "global" and "c(0) in two" in found["starts"]


def test_a_steady_start_is_the_one_that_is_reached():
    text = LOGISTIC.replace("n/K)", "n/K) + u") + "inputs: [u]\ninitial: {amounts: steady}"
    assert analysis(text)["verdict"] == "global"


def test_a_conserved_total_comes_from_the_given_amounts():
    text = """
equations: {a: -(k + u)*a^2 + m*b, b: (k + u)*a^2 - m*b}
inputs: [u]
initial: {amounts: steady, from: {a: T}}
observe: {y: a}
"""
    assert analysis(text)["verdict"] == "global"
    with pytest.raises(sidi.InputError, match="total of a, b"):
        analysis(text.replace(", from: {a: T}", ""))


@pytest.mark.parametrize(
    ("side", "rank"),
    [
        ("-a*exp(b*x)", 2),
        ("-a*exp(b + x)", 1),
        ("-a*x^n", 2),
        ("a*log(b*x) + c", 2),
        ("a*exp(-b*t)", 2),
    ],
)
def test_the_rank_with_calls(side, rank):
    assert analysis(f"equations: {{x: {side}}}\nobserve: {{y: x}}", level="local")["rank"] == rank


def test_a_special_set_is_counted_there():
    text = sidi.example("oscillator").replace("c: 0.2", "c: 0.1")
    found = analysis(text)
    assert found["equivalents"]["counts"]["complex"] == 1 and found["special_point"]


def test_a_long_cascade_has_local_verdicts():
    found = analysis(json.dumps(cascade(20)), level="local")
    assert (found["rank"], found["complete"], found["equivalents"]) == (40, True, None)


def test_what_is_proved_is_kept_when_the_solver_stalls(stalled_msolve):
    result = sidi.report(case(sidi.example("epidemic")), budget=sidi.Budget(1))
    found = sidi.to_json(result)["analyses"]["density"]
    assert "time limit" in found["reason"]
    assert [*found["parameters"].values()].count("nonidentifiable") == 2
    assert found["parameters"]["gamma"] == "at_least_local"


def test_sympy_settles_a_small_model():
    assert (
        analysis(sidi.example("saturating_clearance"), budget=sidi.Budget(solver="sympy"))[
            "verdict"
        ]
        == "global"
    )
