import pytest
import sympy

import sidi
from tests.models import case, paper, random_network

G, R, L, N = "global", "global_up_to_relabelling", "local", "nonidentifiable"
K = [
    "lambda2 + lambda3",
    "lambda2*lambda3*(p21 + p31 - p21*p31)",
    "lambda2*p12*p21 + lambda3*p31*(1 - p12)",
    "(1 - a1)*lambda3*p31 + a2*(lambda2*p21 - lambda3*p31)",
]


def analysis(text, data="density", checks=(), solver="auto", **options):
    found = case(text, **options)
    report = sidi.report(
        type(found)(found.model, None), data=data, checks=checks, budget=sidi.Budget(solver=solver)
    )
    assert report.complete
    return report.findings[data].analysis


TABLE = [
    ("three_state", 11, 4, 6, R, {"p": L}),
    ("stationary_start", 9, 2, 6, R, {"p": L}),
    ("equal_velocities", 8, None, 2, N, {"v": G, "lambda1": G, "a1": G}),
    ("paused_only", 10, 1, 2, R, {"lambda3": G}),
    ("two_experiments", 9, 1, 1, G, {}),
    ("binding", 4, 1, 1, G, {}),
    ("cell_cycle", 4, 2, 1, L, {}),
    ("mammillary", 5, 1, 2, R, {"a01": G}),
    ("channel_coc", 4, 1, 2, R, {}),
    ("four_state", 19, 84, 24, R, {"q": L}),
    ("four_state_stationary", 16, 20, 24, R, {"q": L}),
    ("five_state", 29, 8008, 120, R, {"q": L}),
    ("six_state", 41, 3268760, 720, R, {"q": L}),
    ("six_state_chain", 21, 1, 2, R, {}),
    ("neurofilament", 8, 1, 2, R, {"g0": G, "g1": G, "g_o": G}),
    ("four_state_two_paused", 15, None, 4, N, {"v": R, "a1": R, "a2": R, "q1_2": L, "q2_1": L}),
]


@pytest.mark.parametrize(
    ("solver", "name", "rank", "solutions", "relabellings", "usual", "others"),
    [*(("msolve", *row) for row in TABLE), *(("sympy", *row) for row in TABLE[:13])],
)
def test_generic_verdicts_from_density(solver, name, rank, solutions, relabellings, usual, others):
    found = analysis(name, solver=solver)
    assert (found.rank, found.solutions, found.relabellings) == (rank, solutions, relabellings)
    for parameter, verdict in found.parameters.items():
        assert verdict == next(
            (v for start, v in others.items() if parameter.startswith(start)), usual
        )


def test_trajectories():
    assert set(analysis("three_state", "trajectories").parameters.values()) == {R}
    for name in ("equal_velocities", "channel_coc"):
        assert analysis(name, "trajectories").parameters == analysis(name).parameters


def test_checks_on_a_model_that_the_construction_solves():
    total = {i: "+".join(f"q{i}_{k}" for k in range(1, 6) if k != i) for i in range(1, 6)}
    pairs = [(i, j) for i in total for j in range(1, i)]
    c7 = " + ".join(f"({total[i]})*({total[j]}) - q{i}_{j}*q{j}_{i}" for i, j in pairs)
    checks = {"q1_2 + q1_3 + q1_4 + q1_5": R, "q1_2*q2_1": L, "v1*v2*v3*v4*v5": G, c7: G}
    assert analysis("five_state", checks=checks).checks == checks


def test_a_relabelling_can_undo_a_time_reversal():
    cycle = "p12*(1 - p21)*p31 - (1 - p12)*(1 - p31)*p21"
    assert analysis("stationary_start", checks=[cycle]).checks == {cycle: R}


@pytest.mark.parametrize("data", ["density", "trajectories"])
def test_equal_velocities_gives_the_papers_combinations(data):
    found = analysis("equal_velocities", data, checks=K)
    assert set(found.checks.values()) == {G}
    assert found.combinations[:4] == ("v1", "v", "lambda1", "a1")
    ours, theirs = (
        [sidi.to_sympy(text) for text in texts] for texts in (found.combinations[4:], K)
    )
    assert {sympy.expand(k) for k in ours} == {sympy.expand(k) for k in theirs}
    assert sum(map(sympy.count_ops, ours)) <= sum(map(sympy.count_ops, theirs))
    assert all(
        len(a) <= len(b) for a, b in zip(found.combinations[4:], sorted(K, key=len), strict=True)
    )
    assert len(found.measure) == 2
    assert N not in analysis("equal_velocities", data, known=found.measure).parameters.values()


def test_ratios_and_products_are_found():
    text = """
states: {gut: {decay: loss}, blood: {decay: CL/V}}
transitions: {gut -> blood: ka}
initial: {weights: [1, 0], profile: uniform}
observe: {y: {blood: F/V}}
"""
    found = analysis(text, checks=["CL/V", "F*ka/V", "F/V"])
    assert list(found.checks.values()) == [L, G, N]  # absorption and clearance can swap
    assert found.combinations_generate
    assert "ka*F/V" in found.combinations


def test_parameters_that_the_entries_do_not_give():
    text = """
states: {1: {diffusion: s1^2/2}, 2: {diffusion: s2^2/2}}
transitions: {1 -> 2: a*b, 2 -> 1: c*d}
initial: {weights: stationary}
"""
    found = analysis(text, checks=["s1^2", "a*b", "a*b + c*d"])
    assert found.relabellings == 2
    assert found.parameters == {"s1": L, "s2": L, "a": N, "b": N, "c": N, "d": N}
    assert list(found.checks.values()) == [R, R, G]


def test_a_known_parameter_breaks_the_symmetry():
    found = analysis(paper(), known=["v1"])
    assert (found.relabellings, found.parameters["lambda1"], "v1" in found.parameters) == (
        2,
        G,
        False,
    )


def test_outputs_that_obey_more_relations_are_no_equivalent():
    """Without decay every track is alike, and obeys the relation of any k + d."""
    text = (
        "states: {1: {velocity: v, decay: d}, 2: {velocity: v}}\ntransitions: "
        "{1 -> 2: k}\ninitial: {weights: arbitrary}"
    )
    assert analysis(text, "trajectories", checks=["k + d"]).checks == {"k + d": G}


def test_a_model_that_is_not_cyclic():
    text = (
        "equations: {u: D*u_xx - k*u, w: D*w_xx - k*w}\nobserve: "
        "{a: [u], b: [w]}\ninitial: {weights: arbitrary%s}"
    )
    assert "not cyclic" in sidi.report(case(text % ""), data="density").findings["density"].notes[0]
    mixed = sidi.report(case(text % ", profile: uniform"), data="density")
    assert not mixed.complete
    assert "not cyclic" in mixed.undecided["density"]


def test_eight_states():
    assert analysis(random_network(8, 0)).solutions == sympy.binomial(49, 28)


def test_out_of_time_the_local_verdicts_stand():
    report = sidi.report(case("equal_velocities"), budget=sidi.Budget(0))
    found = report.findings["density"].analysis
    assert not report.complete
    assert (found.rank, found.parameters["v1"], found.parameters["p12"]) == (8, "at_least_local", N)
    assert "--time-limit" in found.unsettled
