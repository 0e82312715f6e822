"""Fits of filmed tracks, against the exact likelihood of one state and against simulations."""

import numpy as np
import pytest
from scipy import optimize, stats

import sidi
from tests.instruments import MEASURED, recorded
from tests.models import case

RUNS = """
dimensions: 3
states: {run: {velocity: v, decay: b}, rest: {diffusion: D, decay: b}}
transitions: {run -> rest: k, rest -> run: m}
initial: {weights: stationary}
measurement: {tracks: {frame: 0.1, exposure: 0.05, noise: 0.03, count: 250, frames: 25}}
parameter_sets: {A: {v: 3, D: 0.05, k: 2, m: 1, b: 0.7}}
"""
HIDDEN = """
states: {a: {diffusion: D}, b: {diffusion: D}}
transitions: {a -> b: k, b -> a: m}
initial: {weights: stationary}
measurement: {tracks: {frame: 1, noise: 0.1, count: 50, frames: 10}}
parameter_sets: {A: {D: 1, k: 1, m: 2}}
"""


def unguided(found):
    return type(found)(found.model, None)


def exact(rows, diffusion, noise, frame=0.02, exposure=0.02):
    """The steps of one diffusing state are Gaussian, with a tridiagonal covariance."""
    blur, found = diffusion * exposure / 3, 0.0
    for track in np.split(rows, np.flatnonzero(np.diff(rows[:, 0])) + 1):
        if size := len(track) - 1:
            beside = (blur - noise**2) * (np.eye(size, k=1) + np.eye(size, k=-1))
            own = np.diag(2 * diffusion * np.diff(track[:, 1]) * frame - 2 * blur + 2 * noise**2)
            steps = np.diff(track[:, 3:], axis=0).T
            found += stats.multivariate_normal(cov=own + beside).logpdf(steps).sum()
    return found


def test_one_state_with_blur_and_gaps_has_the_exact_likelihood(tmp_path):
    found = case(MEASURED["one_state"])
    rows = np.loadtxt(path := recorded(tmp_path, found, particles=30), delimiter=",", skiprows=1)
    rows = rows[np.random.default_rng(0).random(len(rows)) > 0.2]
    np.savetxt(path, rows, delimiter=",", header="track,frame,t,x,y")
    result = sidi.estimate(unguided(found), path)
    values = [result.estimates[name].value for name in ("D", "sigma")]
    peak = optimize.minimize(lambda x: -exact(rows, *x), values, method="Nelder-Mead")
    assert result.log_likelihood == pytest.approx(exact(rows, *values), abs=1e-5)
    assert (result.log_likelihood, result.aic) == pytest.approx(
        (-peak.fun, 4 + 2 * peak.fun), abs=1e-3
    )
    for end in result.estimates["D"].interval:
        best = optimize.minimize_scalar(lambda s, d=end: -exact(rows, d, s), (0.01, 0.02))
        assert result.log_likelihood + best.fun == pytest.approx(1.92, abs=0.25)


@pytest.mark.parametrize(
    ("text", "name", "tracks"),
    [
        (MEASURED["bound_and_free"], "slow", 300),
        (MEASURED["bound_and_free"], "fast", 300),
        (RUNS, "A", None),
    ],
    ids=["slow", "fast", "runs"],
)
def test_the_truth_is_found_without_a_guess(text, name, tracks, tmp_path):
    found = case(text, name)
    result = sidi.estimate(unguided(found), recorded(tmp_path, found, particles=tracks))
    assert result.warnings == ()
    for parameter, truth in found.values.items():
        own = result.estimates[parameter]
        assert own.status == "determined"
        assert abs(own.value - float(truth)) < 3 * own.stderr < 0.6 * float(truth)


def test_what_tracks_cannot_identify_gets_no_value(tmp_path):
    result = sidi.estimate(case(HIDDEN), recorded(tmp_path, case(HIDDEN)))
    assert (list(result.estimates), result.withheld, result.fitted) == (["D"], ("k", "m"), 1)


def test_a_wrong_model_is_noticed(tmp_path):
    path = recorded(tmp_path, case(MEASURED["bound_and_free"]), particles=200)
    result = sidi.estimate(case(MEASURED["one_state"]), path)
    assert "does not fit" in result.warnings[0]
    assert result.aic > sidi.estimate(case(MEASURED["bound_and_free"]), path).aic + 100


def test_a_noise_of_zero_is_bounded_on_one_side(tmp_path):
    found = case(MEASURED["one_state"])
    path = recorded(tmp_path, found, particles=100, noise=0, exposure=0)
    own = sidi.estimate(found, path, exposure=0).estimates["sigma"]
    assert (own.status, own.interval[0], own.method) == ("bounded on one side", 0, "profile")
    assert 0.005 < own.interval[1] < 0.03


def test_switching_that_is_too_fast_for_the_frames():
    found = case(MEASURED["bound_and_free"], params={"k_on": 500, "k_off": 500})
    assert "too fast for the frames" in sidi.precision(found).warnings[0]
