import pytest

import sidi
from tests.models import case

EQUAL = "1/3,1/3,1/3"


def compare(other, ic=None, **options):
    return sidi.compare(case("three_state", ic=ic), case("three_state", other, ic=ic), **options)


@pytest.mark.parametrize(("other", "ic"), [("B", None), ("D", "1,0,0"), ("E", "0,0,1")])
def test_the_papers_equivalents(other, ic):
    found = compare(other, ic, times=[0.5, 5])
    assert found.equivalent
    assert found.largest_difference < 1e-12
    assert not compare(other, ic, data="trajectories").equivalent


def test_rounded_f_is_not_exact_but_lies_on_a():
    found = compare("F", EQUAL, times=[0.5, 5])
    assert not found.equivalent
    assert found.largest_difference < 1e-12
    assert "rounded copy" in found.warnings[0]


@pytest.mark.parametrize(("other", "ic"), [("C", None), ("B", EQUAL)])
def test_sets_that_differ(other, ic):
    found = compare(other, ic)
    assert "numerator" in found.difference.meaning  # c1 to c8 agree
    assert found.largest_difference > 1e-4


@pytest.mark.parametrize("data", ["density", "trajectories"])
def test_models_of_different_sizes(data):
    """States 2 and 3 both return to 1 at the rate 3/20, so they can be lumped."""
    three = case("equal_velocities", params={"p31": "1/2"})
    two = """
states: {slow: {velocity: -15}, fast: {velocity: 20}}
transitions: {fast -> slow: 1, slow -> fast: k}
initial: {weights: [2/3, 1/3]}
parameter_sets: {A: {k: 3/20}, B: {k: 1/5}}
"""
    same = sidi.compare(three, case(two), data=data)
    assert same.equivalent
    assert same.largest_difference < 1e-12
    assert not sidi.compare(three, case(two, "B"), data=data).equivalent
    assert not sidi.compare(case("equal_velocities"), case(two), data=data).equivalent


def test_the_exact_answer_does_not_need_the_simulation():
    found = sidi.compare(case("three_state", params={"lambda1": "1e300"}), case("three_state"))
    assert (found.equivalent, found.largest_difference) == (False, None)
    assert "not simulated" in found.warnings[-1]


def test_an_arbitrary_start_is_compared_by_its_equation():
    swapped = {"D1": 1, "D2": 3, "k1": "1/4", "k2": "1/10"}
    found = sidi.compare(case("cell_cycle"), case("cell_cycle", params=swapped))
    assert (found.equivalent, found.largest_difference) == (True, None)


def pulse(profile, gain=1):
    return case(f"""
states: {{1: {{velocity: v}}, 2: {{}}}}
transitions: {{1 -> 2: 1, 2 -> 1: 2}}
initial: {{weights: stationary, profile: "{profile}"}}
observe: {{y: {{1: {gain}, 2: {gain}}}}}
parameter_sets: {{A: {{v: 1}}}}
""")


@pytest.mark.parametrize(
    ("profile", "gain", "density", "tracks"),
    [
        ("5*exp(-(x - 3)^2)", 1, False, False),
        ("1/exp(x*x)", 1, True, True),
        ("5*exp(-x^2)", 1, False, True),
        ("5*exp(-x^2)", "1/5", True, True),
        ("exp(-x^2)*(1 + step(x - 2)/1e9)", 1, False, False),
    ],
)
def test_profiles_are_part_of_the_data(profile, gain, density, tracks):
    cases = pulse("exp(-x^2)"), pulse(profile, gain)
    assert sidi.compare(*cases, times=[0]).equivalent == density
    assert sidi.compare(*cases, times=[0], data="trajectories").equivalent == tracks


def test_profiles_that_cannot_be_told_apart_are_not_guessed():
    with pytest.raises(sidi.Unsettled, match="write them alike"):
        sidi.compare(pulse("exp(-x^2)"), pulse("exp(-x^2)*(1 + exp(-x^2)/1e40)"))


@pytest.mark.parametrize(("amounts", "is_same"), [("[6, 9]", True), ("[9, 6]", False)])
def test_tracks_show_amounts_as_their_shares(amounts, is_same):
    text = (
        "states: {1: {velocity: 1}, 2: {}}\ntransitions: {1 -> 2: k}\nparameter_sets: {A: {k: 2}}\n"
    )
    starts = ("weights: [0.4, 0.6]", f"amounts: {amounts}")
    pair = (case(f"{text}initial: {{{start}}}") for start in starts)
    assert sidi.compare(*pair, data="trajectories").equivalent == is_same


@pytest.mark.parametrize(
    ("decay", "profile", "is_same"),
    [(0, "step(r - 2)", True), (0, "2 - step(2 - r)", False), (1, "step(r - 2)", False)],
)
def test_the_bleached_molecules_mirror_those_that_shine(decay, profile, is_same):
    text = f"""
dimensions: 2
states: {{free: {{diffusion: D, decay: {decay}}}, bound: {{}}}}
transitions: {{free -> bound: 1, bound -> free: 3}}
parameter_sets: {{A: {{D: 2}}}}
"""
    dark = case(
        text
        + "initial: {weights: stationary, profile: step(2 - r)}\nobserve: {y: 1 - free - bound}"
    )
    lit = case(
        text + f"initial: {{weights: stationary, profile: {profile}}}\nobserve: {{y: free + bound}}"
    )
    for pair in ((dark, lit), (lit, dark)):
        found = sidi.compare(*pair, times=[0.5])
        assert found.equivalent == is_same == (found.largest_difference < 1e-9)
