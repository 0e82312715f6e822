"""Every command on non-linear models."""

import json
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import sympy

import sidi
from tests.models import case
from tests.networks import ENZYME
from tests.nonlinear import TIMES, outputs, random_system, some_values

EPIDEMIC, OSCILLATOR = sidi.example("epidemic"), sidi.example("oscillator")
RATES = "equations: {x: -a*x*z, z: -b*z}\nobserve: {y: x}\n"


@pytest.mark.parametrize("seed", range(4))
def test_simulation_against_another_solver(seed):
    model = sidi.loads(json.dumps(document := random_system(seed)))
    found = sidi.simulate(sidi.choose(model, params=some_values(model, seed)), times=TIMES)
    wanted = outputs(document, some_values(model, seed))
    np.testing.assert_allclose(found.densities.outputs["y"], wanted, rtol=1e-7)


def test_a_short_pulse_is_not_stepped_over():
    text = (
        "equations: {x: u*x^2}\ninputs: {u: step(t - 500)*step(500.5 - t)}\ninitial: {amounts: "
        "[1]}\nobserve: {y: k*x}"
    )
    found = sidi.simulate(case(text, params={"k": 1}), times=[1000])
    assert found.densities.outputs["y"][0, 0] == pytest.approx(2, rel=1e-6)


def test_the_input_output_equation_holds_on_the_solution():
    (equation,) = sidi.to_json(sidi.io_equations(case(EPIDEMIC)))["equations"]
    beta, gamma, rho, s, i = sympy.symbols("beta gamma rho S I")

    def rate(f):
        return f.diff(s) * -beta * s * i + f.diff(i) * (beta * s - gamma) * i

    jets = {"cases": rho * i, "cases_t": rate(rho * i), "cases_tt": rate(rate(rho * i))}
    parts = [f"({term['coefficient']})*{term['monomial']}" for term in equation["terms"]]
    whole = sidi.to_sympy(" + ".join([equation["monomial"], *parts]))
    assert sympy.expand(whole.subs({sympy.Symbol(x): f for x, f in jets.items()})) == 0


def test_taylor_coefficients():
    found = sidi.to_json(sidi.taylor_ic(case(sidi.example("saturating_clearance")), order=1))
    assert [own["value"] for own in found["exact"]] == ["10", str(-Fraction(20 * 10, 14 * 30))]
    assert (found["equation_rank"], found["rank"]) == (2, 3)


def test_compare_with_given_starts_and_without():
    twin = {"b": "1/5", "c": "1/10", "mRNA(0)": 210, "enzyme(0)": 480}
    assert sidi.compare(case(OSCILLATOR), case(OSCILLATOR, params=twin), times=[1]).equivalent
    other = sidi.compare(case(OSCILLATOR), case(OSCILLATOR, params={"b": "1/5", "c": "1/10"}))
    assert other.difference.name == "y_t(0)"
    one, scaled, faster = (
        case(RATES, params={"a": a, "b": b}) for a, b in ((1, 1), (2, 1), (1, 2))
    )
    assert sidi.compare(one, scaled).equivalent and not sidi.compare(one, faster).equivalent


def test_compare_with_calls():
    text = "equations: {x: -a*exp(b*x)}\ninitial: {amounts: [1]}\nobserve: {y: x}"
    one, other = (case(text, params={"a": 1, "b": b}) for b in (1, 2))
    assert sidi.compare(one, one, times=[1]).equivalent
    assert float(sidi.compare(one, other, times=[1]).difference.second) == pytest.approx(-(np.e**2))


def test_a_sweep_over_starts():
    rows = sidi.sweep(case(OSCILLATOR), ["450,240,15", "1,240,15"], jobs=1)
    assert [(r.found.counts.real, r.found.counts.admissible) for r in rows] == [(2, 2), (2, 1)]


def test_each_design_is_what_its_model_file_reports():
    result = sidi.design(case(EPIDEMIC))
    found = {option.description: option for option in result.options}
    assert found["also observe state S"].unique == found["measure I(0)"].unique == "almost_all"
    assert found["add an experiment from another unknown start"].unique == "no"
    for rank, option in enumerate(result.options, 1):
        again = sidi.report(case(result.model_file(rank))).findings["density"].analysis
        assert again.parameters == option.findings.analysis.parameters


@pytest.mark.parametrize("name", ["out.html", "out.tex", "out.md", "out.csv"])
def test_a_report_in_each_format(cli, name):
    assert cli("report", "-", "-o", name, stdin=EPIDEMIC).code == 0
    assert "gamma" in Path(name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("command", "text", "words"),
    [
        (
            "report",
            "equations: {x: -k*x/z, z: 1}\ninitial: {amounts: {x: 1}}",
            "equation of x divides by zero",
        ),
        ("report", "equations: {x: k + x^2}\ninitial: {amounts: steady}", "no steady state"),
        (
            "simulate --times 9 --param k=1",
            "equations: {x: k*x^2}\ninitial: {amounts: [1]}",
            "x blows up",
        ),
        ("simulate --param k=1", "equations: {x: k*x^2}", "gives no value to x(0)"),
        ("report --level local --require global", "equations: {x: k*x^2}", "Leave out --level"),
    ],
)
def test_bad_input_names_the_cause(cli, command, text, words):
    found = cli(*command.split(), "-", stdin=text)
    assert found.code == 2 and words in " ".join(found.err.split())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux holds the limit")
def test_an_elimination_that_outgrows_its_memory_keeps_the_local_verdicts(cli):
    text = """
equations: {a: k1*a*b - k2*c*d + k3, b: k4*b*c - k5*a*d, c: k6*c*d - k7*a*b, d: k8*a*c - k9*d*b}
observe: {y: a + b*c}
"""
    found = cli("report", "-", "--json", "--memory-limit", "0.02", stdin=text)
    own = found.json["analyses"]["density"]
    assert found.code == 3 and "--memory-limit" in own["reason"]
    assert own["parameters"]["k3"] == "at_least_local"


def test_the_html_report_draws_a_network(cli, tmp_path):
    assert cli("report", "-", "-o", "report.html", stdin=ENZYME).code == 0
    assert "The reactions, each with" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_two_sets_of_a_nonlinear_model_are_drawn(cli, tmp_path):
    found = cli("compare", "-", "A", "A", "--plot", "both.png", stdin=sidi.example("epidemic"))
    assert found.code == 0 and (tmp_path / "both.png").stat().st_size
