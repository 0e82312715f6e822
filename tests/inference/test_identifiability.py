"""A fit or a plan gives the verdicts and the twins of the data that it has, and of no others."""

import itertools
from fractions import Fraction
from pathlib import Path

import pytest

import sidi
from sidi.output import streams
from sidi.symbolic.symmetry.units import Units
from tests.instruments import MEASURED, recorded
from tests.models import case

DOSE = """
states: {gut: {}, blood: {decay: ke}}
transitions: {gut -> blood: ka}
initial: {amounts: {gut: 50*F}}
observe: {level: blood/V, left: gut}
measurement: {density: {times: [0.3, 0.6, 1, 2, 3, 5, 8, 12], noise: 0.01}}
parameter_sets: {A: {ka: 2, ke: 1/2, F: 0.4, V: 8}}
"""
LEVEL = DOSE.replace(", left: gut", "")
FED = """
inputs: {u: FORMULA}
states: {blood: {decay: k10, source: b*u}, tissue: {}}
transitions: {blood -> tissue: k12, tissue -> blood: k21}
initial: {amounts: {blood: 1}}
observe: {level: blood}
measurement: {density: {times: {from: 0.1, to: 8, count: 30}, noise: 0.001}}
parameter_sets: {A: {k10: 2, k12: 3, k21: 1, b: 4}}
"""
DRIFT = """
states: {1: {velocity: v, diffusion: D}}
initial: {weights: [1], profile: exp(-x^2)}
measurement: {density: {times: [0.5, 1, 2, 3], PLACES, noise: 0.002}}
parameter_sets: {A: {v: 1, D: 1/2}}
"""


def fitted(folder, text, data=None, **options):
    return sidi.to_json(sidi.estimate(case(text, **options), recorded(folder, case(data or text))))


def verdicts(found):
    return {name: own["verdict"] for name, own in found["estimates"].items() if name.isalnum()}


def test_an_output_that_the_file_lacks_identifies_nothing(tmp_path):
    assert set(verdicts(fitted(tmp_path, DOSE)).values()) == {"global"}
    found = fitted(tmp_path, DOSE, LEVEL)
    assert (verdicts(found), found["not_identifiable"]) == (
        {"ka": "local", "ke": "local"},
        ["F", "V"],
    )
    assert found["equivalents"][0]["values"]["ka"] == pytest.approx(0.5, rel=0.05)
    assert found["warnings"] == []


def test_one_value_of_an_output_is_not_its_time_course(tmp_path):
    header, first, *rest = Path(path := recorded(tmp_path, case(DOSE))).read_text().splitlines()
    Path(path).write_text("\n".join([header, first, *(row.rpartition(",")[0] for row in rest)]))
    found = sidi.to_json(sidi.estimate(case(DOSE), path))
    assert "left is read at only 1 time" in found["warnings"][0]
    assert set(verdicts(found).values()) == {None}
    assert not found["equivalents_complete"]


@pytest.mark.parametrize(
    ("bounds", "count", "is_doubted"),
    [
        ("F: [0, 1], V: [5, null]", 1, False),  # F/V = 1/5 only in the corner
        ("F: [0, 1]", 1, False),
        ("ka: [1, null]", 0, False),
        ("F: [0, 1], V: [6, null]", 0, True),
    ],
)
def test_a_twin_is_sought_all_along_its_family(bounds, count, is_doubted):
    found = sidi.to_json(sidi.precision(case(text := f"{LEVEL}bounds: {{{bounds}}}")))
    others = found["analyses"]["density"]["equivalents"]
    assert (len(others), any("not ruled" in w for w in found["warnings"])) == (count, is_doubted)
    for other in others:
        values = {name: Fraction(x).limit_denominator(1000) for name, x in other["set"].items()}
        assert sidi.compare(case(text), case(text, params=values)).equivalent


def test_the_twin_nearest_to_the_chosen_set_leads_whatever_the_seed(tmp_path):
    path = recorded(tmp_path, case(MEASURED["oral_dose"]))
    for seed, (values, is_fast) in enumerate([({"ka": 30}, True), ({"ka": 0.01, "v": 0.2}, False)]):
        chosen = case(MEASURED["oral_dose"], params=values)
        found = sidi.estimate(chosen, path, budget=sidi.Budget(seed=seed))
        assert (found.estimates["ka"].value > 1) == is_fast


def test_a_constant_input_is_judged_as_what_it_is():
    found = sidi.to_json(sidi.precision(case(FED.replace("FORMULA", "1"))))
    (other,) = found["analyses"]["density"]["equivalents"]
    assert other["values"] == pytest.approx({"k10": 0.5, "k12": 1.5, "k21": 4, "b": 1})


@pytest.mark.parametrize(
    ("formula", "is_generic"), [("step(2 - t)", True), ("step(9 - t)", False), ("exp(-t)", False)]
)
def test_an_input_is_generic_only_if_it_is_so_while_the_data_last(formula, is_generic, tmp_path):
    found = fitted(tmp_path, FED.replace("FORMULA", formula))
    assert set(verdicts(found).values()) == {"global" if is_generic else None}
    assert any("not generic" in warning for warning in found["warnings"]) != is_generic


@pytest.mark.parametrize(
    "command", ["io-equations", "taylor-ic", "design", "precision", "sweep --grid 1"]
)
def test_every_command_warns_of_an_input_that_is_not_generic(command, cli):
    name, *options = command.split()
    for formula, count in (("2^(-t)", 1), ("step(2 - t)", 0)):
        found = cli(name, "-", *options, "--json", stdin=FED.replace("FORMULA", formula))
        assert found.err.count("is not generic:") == count
        assert ("is not generic:" in found.out) == bool(count)


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ("x: [0]", ["which way is +x", "only 1 place"]),
        ("region: {radius: 1}", ["which way is +x", "mean over a region"]),
        ("x: [1]", ["only 1 place"]),
        ("x: [-1, 0, 1, 2]", []),
    ],
)
def test_a_few_places_are_not_the_whole_density(places, words, tmp_path):
    found = fitted(tmp_path, text := DRIFT.replace("PLACES", places))
    assert set(verdicts(found).values()) == {None if words else "global"}
    for warnings in (found["warnings"], sidi.precision(case(text)).warnings):
        own = [w for w in warnings if "Another peak" not in w]
        assert len(own) == len(words)
        assert all(any(word in warning for warning in own) for word in words)


@pytest.mark.parametrize(
    ("change", "is_whole"),
    [
        (("", ""), True),
        (("step(1 - r)", "exp(-r^2)"), False),
        (("step(1 - r)", "step(r - 1)"), False),  # what stays in place is then never seen
        (("F: 1 -", "F: 1 + 0*D + k_on -"), False),
    ],
)
def test_recovery_in_a_sharp_disc_shows_the_whole_density(change, is_whole):
    found = sidi.precision(case(MEASURED["frap"].replace(*change)))
    assert any("mean over a region" in warning for warning in found.warnings) != is_whole


def test_one_snapshot_cannot_tell_a_gain_from_a_decay(tmp_path):
    text = """
states: {1: {diffusion: D, decay: k}}
initial: {weights: [1], profile: exp(-x^2)}
observe: {y: {1: g}}
measurement: {density: {times: [1], x: {from: -3, to: 3, count: 30}, noise: 0.002}}
parameter_sets: {A: {D: 1, k: 1/2, g: 2}}
"""
    assert "only 1 time" in sidi.precision(case(text)).warnings[-1]


def test_a_plan_at_a_special_set_says_so():
    text = (
        FED.replace("inputs: {u: FORMULA}", "").replace(", source: b*u", "").replace(", b: 4", "")
    )
    assert sidi.precision(case(text)).warnings == ()
    for study in (sidi.precision, sidi.taylor_ic, sidi.design):
        assert "special point" in study(case(text, params={"k12": 0})).warnings[-1]


def test_two_equal_diffusions_fix_their_mean_and_no_product():
    found = sidi.precision(
        case("""
states: {1: {diffusion: D1}, 2: {diffusion: D2}}
transitions: {1 -> 2: p, 2 -> 1: q}
initial: {weights: stationary}
measurement: {tracks: {frame: 0.1, noise: 0.01, count: 500, frames: 10}}
parameter_sets: {A: {D1: 2, D2: 2, p: 1, q: 3}}
""")
    )
    assert list(found.analyses["trajectories"].combinations) == ["(D1*q + D2*p)/(p + q)"]


def test_only_what_has_one_unit_is_added():
    model = case(MEASURED["frap"]).model
    units, pairs = Units(model), itertools.combinations(model.parameters, 2)
    assert [p for p in pairs if units.agree(*map(model.ring.__getitem__, p))] == [("k_on", "k_off")]


def test_ideal_tracks_use_their_signal(tmp_path):
    found = case("""
states: {run: {velocity: v}, lit: {signal: s}, dark: {}}
transitions: {run -> lit: a, lit -> dark: b, dark -> run: c}
initial: {weights: stationary}
parameter_sets: {A: {v: 2, s: 3, a: 1, b: 1/2, c: 4}}
""")
    text = "".join(streams.tracks(sidi.simulate_tracks(found, particles=60, duration=20), "csv"))
    (path := tmp_path / "t.csv").write_text(text)
    result = sidi.estimate(found, path)
    assert result.verdicts == dict.fromkeys(found.values, "global")
    assert result.estimates["s"].value == 3
    assert result.estimates["c"].value == pytest.approx(4, rel=0.2)
    path.write_text("".join(row.rpartition(",")[0] + "\n" for row in text.splitlines()))
    result = sidi.estimate(found, path)
    assert (result.verdicts["b"], result.withheld) == ("local", ("s",))
    assert result.equivalents[0].values["b"] == pytest.approx(result.estimates["c"].value)
