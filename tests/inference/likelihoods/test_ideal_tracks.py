import csv
import random
from fractions import Fraction

import numpy as np
import pytest

import sidi
from sidi.output import streams
from tests.models import case, paper

HIDDEN = {"lambda2": 4, "p21": "0.8", "p12": "0.5"}  # far enough from one exponential to be seen
LEAKY = """
states: {go: {velocity: v, decay: d}, back: {velocity: -v}}
transitions: {go -> back: k, back -> go: 2*k}
initial: {weights: stationary}
parameter_sets: {A: {v: 3, d: 0.1, k: 1}}
"""
NO_SINGLE = """
states: {1: {velocity: 1}, 2: {velocity: 1}, 3: {}, 4: {}}
transitions: {1 -> 2: a, 2 -> 3: a, 3 -> 4: b, 4 -> 1: b}
initial: {weights: {1: 1}}
parameter_sets: {A: {a: 1, b: 3}}
"""


def simulated(found, folder, particles=1500, duration=15, seed=0):
    tracks = sidi.simulate_tracks(found, particles=particles, duration=duration, seed=seed)
    (folder / "t.csv").write_text("".join(streams.tracks(tracks, "csv")))
    return str(folder / "t.csv")


def scores(result, found):
    values = {sidi.to_sympy(name): Fraction(str(value)) for name, value in found.values.items()}
    return {
        text: (estimate.value - float(sidi.to_sympy(text).subs(values))) / estimate.stderr
        for text, estimate in result.estimates.items()
    }


def test_a_is_recovered_and_told_from_b(tmp_path):
    path = simulated(case("three_state"), tmp_path, 4000)
    result = sidi.estimate(case("three_state", "B"), path)
    assert set(result.estimates) == set(case("three_state").values)
    assert max(map(abs, scores(result, case("three_state")).values())) < 4
    assert min(abs(scores(result, case("three_state", "B"))[p]) for p in ("p12", "p21", "p31")) > 4


def test_short_tracks_give_the_closed_form_with_the_last_dwell_cut_off(tmp_path):
    path = simulated(case("three_state"), tmp_path, 3000, 0.7)
    track, t, _, state = np.loadtxt(path, delimiter=",", skiprows=1).T
    inside = (np.diff(track) == 0) & (state[:-1] == 1)
    left = inside & (state[1:] != 1)
    rate, share = left.sum() / np.diff(t)[inside].sum(), np.mean(state[1:][left] == 2)
    found = sidi.estimate(case("three_state"), path).estimates
    assert (found["lambda1"].value, found["lambda1"].stderr) == pytest.approx(
        (rate, rate / left.sum() ** 0.5), rel=1e-3
    )
    assert (found["p12"].value, found["p12"].stderr) == pytest.approx(
        (share, (share * (1 - share) / left.sum()) ** 0.5), rel=1e-3
    )


def test_shared_velocities_give_the_combinations_and_nothing_else(tmp_path):
    found = case("equal_velocities", params=HIDDEN)
    result = sidi.estimate(case("equal_velocities"), simulated(found, tmp_path))
    assert len(result.estimates) == 8
    assert result.withheld == ("lambda2", "lambda3", "p12", "p21", "p31", "a2")
    assert not set(result.withheld) & set(result.estimates)
    assert max(map(abs, scores(result, found).values())) < 4


@pytest.mark.parametrize(
    ("text", "particles"),
    [(LEAKY, 800), (NO_SINGLE, 30), (sidi.example("ion_channel"), 600)],
    ids=range(3),
)
def test_ties_decay_and_hidden_states_without_a_set_to_start_from(text, particles, tmp_path):
    found = case(text)
    result = sidi.estimate(type(found)(found.model, None), simulated(found, tmp_path, particles))
    assert set(result.estimates) == set(found.values)
    assert max(map(abs, scores(result, found).values())) < 4


@pytest.mark.parametrize("seed", [2])
def test_error_bars_hold_where_the_dwell_time_is_almost_one_exponential(seed, tmp_path):
    found = case("equal_velocities")
    result = sidi.estimate(found, simulated(found, tmp_path, 2000, 20, seed))
    total = result.estimates["lambda2 + lambda3"]
    assert total.covers(float(found.values["lambda2"] + found.values["lambda3"]))
    assert total.status == "bounded on one side"


def test_a_weight_on_its_boundary(tmp_path):
    found = sidi.estimate(
        case("three_state"), simulated(case("three_state", "D"), tmp_path, 300)
    ).estimates
    assert (found["a1"].value, found["a2"].value, found["a1"].stderr) == pytest.approx(
        (1, 0, 1 / 300), abs=2e-3
    )
    assert abs(found["p21"].value - 0.94) < 4 * found["p21"].stderr


def rewrite(path, change):
    with open(path) as file:
        rows = list(csv.reader(file))[1:]
    with open(path, "w", encoding="utf-16", newline="") as file:
        file.write("My tracks;;\r\n\r\nX (µm);Track;Time [s]\r\n")
        csv.writer(file, delimiter=";").writerows(
            [str(x).replace(".", ",").replace("-", "−"), track, str(t).replace(".", ",")]
            for track, t, x, _ in change(rows)
        )


def test_tracks_as_spreadsheets_save_them(tmp_path):
    path = simulated(case("three_state"), tmp_path, 100)
    clean = sidi.estimate(case("three_state"), path).estimates
    rewrite(path, lambda rows: random.Random(0).sample(rows, len(rows)))
    assert sidi.estimate(case("three_state"), path).estimates == clean
    rewrite(
        simulated(case("three_state"), tmp_path, 100),
        lambda rows: [(k, round(float(t), 6), round(float(x), 5), s) for k, t, x, s in rows],
    )
    rounded = sidi.estimate(case("three_state"), path).estimates
    assert [e.value for e in rounded.values()] == pytest.approx(
        [e.value for e in clean.values()], abs=1e-3
    )


@pytest.mark.parametrize("noise", [1e-6, 0.3])
def test_noisy_tracks_get_a_message(noise, tmp_path):
    path, rng = simulated(case("three_state"), tmp_path, 100), random.Random(0)
    rewrite(path, lambda rows: [(k, t, float(x) + rng.gauss(0, noise), s) for k, t, x, s in rows])
    with pytest.raises(sidi.InputError, match="noisy"):
        sidi.estimate(case("three_state"), path)


def test_tracks_that_the_model_cannot_give(tmp_path):
    with pytest.raises(sidi.InputError, match="diffusion"):
        sidi.estimate(case("binding"), simulated(case("binding"), tmp_path, 20))
    with pytest.raises(sidi.InputError, match="show 2 velocities"):
        sidi.estimate(case("three_state"), simulated(case("equal_velocities"), tmp_path, 20))
    with pytest.raises(sidi.InputError, match="cannot have made"):
        sidi.estimate(case(paper(v3="1")), simulated(case("three_state"), tmp_path, 20))
