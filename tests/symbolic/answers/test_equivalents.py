from dataclasses import astuple
from fractions import Fraction

import pytest

import sidi
from tests.models import case, paper

B, D = ("66/395", "79/220", "158/235"), ("1/5", "47/50", "23/42")
P = ("p12", "p21", "p31")


def solve(text, ic=None, params=None, **options):
    found = sidi.solve_equivalents(case(text, ic=ic, params=params), **options).found
    assert found.complete
    return found


@pytest.mark.parametrize(
    ("name", "ic", "counts", "other"),
    [
        ("three_state", None, (4, 4, 2), B),
        ("three_state", "1,0,0", (2, 2, 2), D),
        ("three_state", "0,1,0", (2, 2, 2), ("97/300", "3/10", "38/49")),
        ("three_state", "0,0,1", (2, 2, 2), ("87/700", "7/200", "7/10")),
        ("stationary_start", None, (2, 2, 2), B),
        ("stationary_start", "1,0,0", (2, 2, 2), D),
    ],
)
def test_the_papers_models(name, ic, counts, other):
    found = solve(name, ic)
    assert astuple(found.counts) == counts
    reference, twin = found.solutions
    assert reference.reference
    assert tuple(twin.exact[p] for p in P) == other
    assert twin.relation == ("time reversal" if other == B else None)


def test_model_f():
    found = solve("three_state", "1/3,1/3,1/3", inadmissible=True)
    assert astuple(found.counts) == (4, 4, 2)
    f = found.solutions[1]
    assert [f.values[p] for p in P] == pytest.approx(
        [0.110479568987682, 0.196662684845376, 0.670530160605855], abs=1e-15
    )
    assert f.minimal_polynomials["p31"] == ["13230", "-24927", "6617", "2782"]
    assert all("probability" in s.reasons[0] and not s.admissible for s in found.solutions[2:])


def test_the_papers_criterion_misses_f_and_says_so():
    result = sidi.solve_equivalents(
        case("three_state", ic="1/3,1/3,1/3"), criterion="characteristics"
    )
    assert result.found.counts.admissible == 1
    assert "exact criterion differs" in result.warnings[0]
    agreeing = sidi.solve_equivalents(case("three_state", ic="1,0,0"), criterion="characteristics")
    assert (tuple(agreeing.found.solutions[1].exact[p] for p in P), agreeing.warnings) == (D, ())


def test_the_curve_of_the_equations_and_model_c():
    assert solve("three_state", criterion="io").dimension == 1
    (c,) = solve("three_state", criterion="io", fix={"p12": 0}).solutions
    assert tuple(c.exact[p] for p in P) == ("0", "61/268", "108/175")
    assert "a1" not in c.values


@pytest.mark.parametrize("data", ["density", "trajectories"])
@pytest.mark.parametrize(
    ("params", "dimension"),
    [
        ({"v2": 0}, 2),
        ({"v1": 0, "v2": 0}, 8),  # all rates and weights are free
        ({"lambda1": 0}, 1),  # p12 is
        ({"a1": 1, "a2": 0, "lambda1": 0}, 8),  # nothing ever leaves state 1
    ],
)
def test_special_points(params, dimension, data):
    found = solve("three_state", params=params, data=data)
    assert (found.dimension, found.counts) == (dimension, None)
    assert sum(s.admissible and not s.reference for s in found.solutions) >= 2
    assert sidi.report(case("three_state", params=params), data=data).findings[data].is_special


def test_fixing_cuts_a_family_down_to_points():
    family = solve("equal_velocities")
    member = family.solutions[1]
    cut = solve("equal_velocities", fix={name: member.exact[name] for name in family.free})
    assert cut.dimension == 0
    assert member.values in [solution.values for solution in cut.solutions]
    assert solve("equal_velocities", fix={"lambda1": 7}).counts.complex == 0


def test_fixing_a_velocity_of_another_state_relabels():
    found = solve("three_state", fix={"v1": -15})
    assert found.counts.admissible == 2
    assert {s.exact["lambda1"] for s in found.solutions} == {"1/2"}


def test_bounds_are_met_by_any_relabelled_copy():
    assert (
        solve(
            paper(more="bounds: {p12: [0.19, 0.21], v1: [1, null], v2: [null, -1]}")
        ).counts.admissible
        == 1
    )
    # F has p12 = 0.11, but p21 = 0.197, which is p12 with states 1 and 2 swapped.
    _, twin = solve(paper(more="bounds: {p12: [0.19, 0.21]}")).solutions
    assert (twin.exact["v1"], round(twin.values["p12"], 3)) == ("-15", 0.197)


def test_another_assignment_of_the_motions_can_be_a_true_equivalent():
    _, twin = solve("cell_cycle").solutions
    assert {name: Fraction(value) for name, value in twin.exact.items()} == {
        "D1": 1,
        "D2": 3,
        "k1": 0.25,
        "k2": Fraction(1, 10),
    }


@pytest.mark.parametrize(
    "name", ["six_state_chain", "neurofilament", "two_experiments", "paused_only"]
)
def test_sets_without_an_equivalent(name):
    assert astuple(solve(name).counts) == (1, 1, 1)
