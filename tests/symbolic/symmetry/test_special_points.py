"""Relabellings are only rational maps: they have poles, and need not keep signs."""

from dataclasses import astuple

import pytest

import sidi
from tests.models import case, random_network

R = "global_up_to_relabelling"


def two_states(there, back, values, start="[1/2, 1/2]", decays=("d1", "d2")):
    return f"""
states: {{1: {{velocity: v1, decay: {decays[0]}}}, 2: {{velocity: v2, decay: {decays[1]}}}}}
transitions: {{1 -> 2: {there}, 2 -> 1: {back}}}
initial: {{weights: {start}}}
parameter_sets: {{A: {{v1: 1, v2: 2, {values}}}}}
"""


AT_POLE = two_states("k", "K*k", "k: 1, K: 0, d1: 4, d2: 5")
PLAIN = two_states("k12", "k21", "k12: 1, k21: 3, d1: 4, d2: 5")


@pytest.mark.parametrize(
    ("text", "twin"),
    [
        (AT_POLE, {"v1": 2, "v2": 1, "k": 1, "K": 0, "d1": 4, "d2": 5}),
        (
            two_states("1/tau", "k", "tau: 1, k: 0, d1: 4, d2: 5"),
            {"v1": 2, "v2": 1, "tau": 1, "k": 0, "d1": 4, "d2": 5},
        ),
        (
            two_states("k12", "k21", "k12: 1, k21: 5, d: 1, g: 2", decays=("d", "-g")),
            {"v1": 2, "v2": 1, "k12": 1, "k21": 5, "d": 2, "g": 3},
        ),
    ],
    ids=["K*k", "1/tau", "growth"],
)
def test_a_twin_that_exists_or_is_admissible_in_the_other_labelling_only(text, twin):
    found = sidi.solve_equivalents(case(text)).found
    assert astuple(found.counts) == (2, 2, 2)
    assert found.solutions[1].values == twin
    assert sidi.compare(case(text), case(text, params=twin)).equivalent


def test_every_command_sees_the_twin_at_the_pole():
    found = case(AT_POLE)
    assert sidi.report(found).findings["density"].equivalents.counts.admissible == 2
    assert next(sidi.sweep(found, ["1/2,1/2"], jobs=1)).found.counts.admissible == 2
    assert sidi.design(found).current.unique == "no"
    assert sidi.solve_equivalents(found, fix={"K": 0}).found.counts.admissible == 2


def test_a_family_at_a_pole():
    text = two_states("K*k", "k", "k: 1, K: 0", "stationary", ("0", "0"))
    assert sidi.report(case(text)).findings["density"].equivalents.dimension == 2


@pytest.mark.parametrize("data", ["density", "trajectories"])
def test_a_family_in_the_other_labelling_only(data):
    """State 3 is never left. Put in the place of state 1, its rate is 0, and p is free."""
    text = """
states: {1: {velocity: v1, rate: r, jumps: {2: p, 3: 1 - p}}, 2: {velocity: v2}, 3: {velocity: v3}}
transitions: {2 -> 1: a, 2 -> 3: b, 3 -> 1: c, 3 -> 2: d}
initial: {weights: [1/3, 1/3, 1/3]}
parameter_sets: {A: {v1: 1, v2: 2, v3: 4, r: 1, p: 1/3, a: 2, b: 3, c: 0, d: 0}}
"""
    assert sidi.solve_equivalents(case(text), data=data).found.dimension == 1


def test_the_construction_hands_over_at_a_pole():
    text = random_network(3, 0).replace("2 -> 1: q2_1", "2 -> 1: q2_1*q1_2")
    methods = [sidi.solve_equivalents(case(text, params={"q2_1": K})).found.method for K in (1, 0)]
    assert [method.startswith("direct") for method in methods] == [True, False]


@pytest.mark.parametrize("rate", ["kon*C", "kon*C^2/V", "C*(kon + m)"])
def test_a_product_that_hides_a_parameter_hides_no_relabelling(rate):
    text = two_states(rate, "koff", "", "stationary", ("0", "0")).partition("parameter_sets")[0]
    report = sidi.report(case(text), checks=["v1"], require="global")
    assert report.met
    assert {found.analysis.relabellings for found in report.findings.values()} == {2}


def test_claims_that_are_made_together_hold_in_one_labelling():
    def report(*checks):
        return sidi.report(case(PLAIN), data="density", checks=checks, require="global")

    assert [report(*checks).met for checks in (["v1"], ["k12"], ["v1", "v2"])] == [True] * 3
    found = report("v1", "k12")
    assert (found.met, found.findings["density"].analysis.checks) == (False, {"v1": R, "k12": R})
    assert "differ in k12, k21, d1 and d2" in sidi.to_json(found)["conclusion"]


def test_the_combinations_of_a_ring_are_the_same_in_its_time_reversal():
    ring = case(random_network(4, 1, "stationary", lambda i, j: (j - i) % 4 == 1))
    found = sidi.report(ring, data="density").findings["density"]
    assert found.analysis.combinations == ("v1", "v3", "q1_2", "q3_4")
    one, other = (solution.values for solution in found.equivalents.solutions)
    assert {x for x in one if one[x] == other[x]} == set(found.analysis.combinations)
