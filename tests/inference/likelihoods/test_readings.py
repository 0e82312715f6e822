"""Fits of time courses and densities."""

from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

import sidi
from tests.instruments import MEASURED, recorded
from tests.models import case

DECAY = """
equations: {n: -k*n}
initial: {amounts: {n: a}}
observe: {y: g*n}
measurement: {density: {times: [0, 1, 2, 3, 4], relative_noise: 0.05}}
parameter_sets: {A: {k: 0.5, a: 4, g: 2}}
"""
BOTH = """
states: {free: {diffusion: D}}
initial: {profile: exp(-x^2)}
observe: {y: g*free}
measurement:
  tracks: {frame: 1, noise: 0.1, count: 20, frames: 10}
  density: {times: [1, 2], x: {from: -4, to: 4, count: 9}, noise: 0.05}
parameter_sets: {A: {D: 0.5, g: 3}}
"""


def test_a_dose_against_the_closed_form(tmp_path):
    def curve(t, ka, cl, v):
        return 320 * ka / (v * ka - cl) * (np.exp(-cl / v * t) - np.exp(-ka * t))

    found = case(MEASURED["oral_dose"])
    result = sidi.estimate(found, path := recorded(tmp_path, found))
    t, y = np.loadtxt(path, delimiter=",", skiprows=1).T
    best, covariance = optimize.curve_fit(curve, t, y, [1.5, 2.8, 32], [0.5] * 8, True)
    own = result.estimates.values()
    assert [e.value for e in own] == pytest.approx(best, rel=1e-3)
    assert [e.stderr for e in own] == pytest.approx(np.diag(covariance) ** 0.5, rel=0.1)
    (twin,) = result.equivalents
    assert twin.values["ka"] == pytest.approx(best[1] / best[2], rel=1e-3)
    assert result.verdicts == {"ka": "local", "cl": "global", "v": "local"}


def test_a_poor_guess_finds_the_set_and_its_time_reversal(tmp_path):
    path = recorded(tmp_path, case(MEASURED["three_state"]), noise=1e-6)
    poor = {"v1": 6, "v2": -4, "v3": 1, "lambda1": 3, "lambda2": 2, "p12": 0.6, "p21": 0.6}
    result = sidi.estimate(case(MEASURED["three_state"], params=poor), path, noise=1e-6)
    (twin,) = result.equivalents
    shares = sorted([result.estimates["p12"].value, twin.values["p12"]])
    assert shares == pytest.approx([66 / 395, 0.2], abs=0.005)
    assert twin.relation == "time reversal"


def test_only_a_product_is_printed_of_what_cannot_be_told_apart(tmp_path):
    result = sidi.estimate(case(DECAY), recorded(tmp_path, case(DECAY)))
    assert (list(result.estimates), result.withheld) == (["k", "a*g"], ("a", "g"))
    assert result.estimates["a*g"].covers(8)


def test_too_few_times_leave_a_parameter_open(tmp_path):
    (path := tmp_path / "few.csv").write_text("t,cp\n8,5.3\n12,3.7\n24,1.3\n")
    own = sidi.estimate(case(MEASURED["oral_dose"]), path).estimates["ka"]
    assert own.interval[1] is None
    assert own.status != "determined"


def test_tracks_and_a_density_together(tmp_path):
    found, kinds = case(BOTH), ("trajectories", "density")
    paths = [recorded(tmp_path, found, f"{kind}.csv", data=kind) for kind in kinds]
    tracks, density, both = (sidi.estimate(found, own) for own in (*paths, paths))
    assert (tracks.withheld, both.withheld) == (("g",), ())
    weights = sum(own.estimates["D"].stderr ** -2 for own in (tracks, density))
    assert both.estimates["D"].stderr == pytest.approx(weights**-0.5, rel=0.15)


def test_recovery_in_a_disc_is_the_curve_of_soumpasis():
    result = sidi.simulate_measured(case(MEASURED["frap"], "unbound"), noise=0)
    ((_, (t, brightness)),) = result
    recovered = special.ive(0, 0.5 / t) + special.ive(1, 0.5 / t)
    assert brightness == pytest.approx(0.2 + 0.8 * recovered, abs=1e-6)


def test_no_fit_gives_the_log_likelihood_at_the_set(cli):
    text = (
        "equations: {a: -k*a}\ninitial: {amounts: [2]}\nobserve: {y: a}\n"
        "parameter_sets: {A: {k: 1}}"
    )
    Path("m.yaml").write_text(text)
    Path("d.csv").write_text("t,y\n1,0.7\n2,0.2")
    found = cli("estimate", "m.yaml", "d.csv", "--no-fit", "--noise", 0.1, "--json").json
    right = stats.norm.logpdf([0.7, 0.2], 2 * np.exp([-1, -2]), 0.1).sum()
    assert found["log_likelihood"] == pytest.approx(right)
    assert "--noise 0.1" in cli("estimate", "m.yaml", "d.csv", "--no-fit").err
