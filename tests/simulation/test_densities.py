import numpy as np
import pytest

import sidi
from tests.models import case


def at(found, x, output="N"):
    return found.outputs[output][-1][np.flatnonzero(found.x == x)[0]]


@pytest.mark.parametrize("grid", [{}, {"domain": (-40, 40), "dx": 0.01}])
def test_reference_values_and_mass(grid):
    found = sidi.simulate(case("three_state"), times=[0, 0.25, 0.5], **grid).densities
    wanted = {0: 0.07691875460915, 10: 0.01809374404661, -7.5: 0.02722969479163}
    assert {x: at(found, x) for x in wanted} == pytest.approx(wanted, abs=1e-12)
    assert found.mass == pytest.approx(1, abs=1e-12)
    assert not found.warnings


@pytest.mark.parametrize("time", [0.01, 3, 400])
def test_drift_diffusion_and_decay_against_the_heat_kernel(time):
    text = "states: {u: {velocity: -3, diffusion: 2, decay: 0.001}}\nparameter_sets: {A: {}}"
    found = sidi.simulate(case(text), times=[time]).densities
    width = 25 + 8 * time
    exact = np.exp(-((found.x + 3 * time) ** 2) / width - time / 1000) / np.sqrt(np.pi * width)
    np.testing.assert_allclose(found.outputs["N"][0], exact, atol=1e-13)


@pytest.mark.parametrize(("method", "tolerance"), [("spectral", 1e-12), ("upwind", 2e-3)])
def test_coupled_derivatives_against_dalembert(method, tolerance):
    text = (
        "equations: {u: 4*w_x, w: u_x}\ninitial: {weights: [1, 0]}\nobserve: "
        "{N: [u]}\nparameter_sets: {A: {}}"
    )
    found = sidi.simulate(case(text), times=[5], dx=0.1, method=method).densities
    exact = sum(np.exp(-((found.x + shift) ** 2) / 25) for shift in (-10, 10)) / np.sqrt(
        100 * np.pi
    )
    np.testing.assert_allclose(
        found.outputs["N"][0], exact, atol=tolerance * (1 + (method == "upwind"))
    )


def test_well_mixed_time_courses():
    text = (
        "states: {gut: {}, blood: {decay: 1}}\ntransitions: "
        "{gut -> blood: 3}\nobserve: {y: [blood]}\n"
    )
    found = sidi.simulate(
        case(text + "initial: {weights: [1, 0], profile: uniform}\nparameter_sets: {A: {}}")
    ).densities
    np.testing.assert_allclose(
        found.outputs["y"][:, 0], 1.5 * (np.exp(-found.t) - np.exp(-3 * found.t)), atol=1e-14
    )


def test_upwind_converges_at_first_order_within_the_papers_bound():
    errors = []
    for dx in (0.2, 0.1, 0.05):
        exact, found = (
            sidi.simulate(
                case("three_state"), times=[0.5], domain=(-40, 40), dx=dx, method=method
            ).densities
            for method in ("spectral", "upwind")
        )
        errors.append(np.abs(found.outputs["N"] - exact.outputs["N"]).max())
        assert errors[-1] < found.error_bound[0]
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([1, 1], abs=0.1)


@pytest.mark.parametrize(
    ("profile", "options", "words"),
    [
        ("exp(-x^2/25)", {"domain": (-15, 15)}, "wrap around"),
        ("exp(-x^2/25)", {"domain": (-40, 40), "times": [4]}, "wrap around"),
        ("exp(-x^2/25)", {"dx": 6}, "does not resolve"),
        ("step(x)", {}, "wrap around"),
        ("1/(1 + exp(x))", {"domain": (-40, 40)}, "wrap around"),
        ("step(1 - abs(x))", {}, "does not resolve"),
    ],
)
def test_warnings(profile, options, words):
    text = sidi.example("three_state").replace("exp(-x^2/25) / sqrt(25*pi)", profile)
    assert words in " ".join(sidi.simulate(case(text), **options).densities.warnings)


def test_a_narrow_pulse_far_away_is_found():
    text = sidi.example("three_state").replace(
        "exp(-x^2/25) / sqrt(25*pi)", "exp(-100*(x - 500)^2)"
    )
    found = sidi.simulate(case(text)).densities
    assert found.mass == pytest.approx(np.sqrt(np.pi / 100), abs=1e-11)
    assert not found.warnings
