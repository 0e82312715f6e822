import numpy as np
import pytest

import sidi
from tests.instruments import recorded
from tests.models import case
from tests.networks import SCRATCH, front_speed, wave_error


def test_an_exact_wave_is_met_at_second_order_and_its_error_is_known():
    (coarse, _), (fine, estimate) = wave_error(0.2), wave_error(0.1)
    assert 3.8 < coarse / fine < 4.2 and fine < estimate < 1.5 * fine


def test_a_front_moves_at_twice_the_root_of_r_d():
    assert abs(front_speed(30, 60)[1] - 1) < 0.01


def test_porous_diffusion_keeps_its_mass_and_follows_barenblatt():
    text = "equations: {u: D*(u*u_x)_x}\ninitial: {profile: 'max(0, 1 - x^2/6)'}\n"
    text += "parameter_sets: {A: {D: 1}}"
    found = sidi.simulate(case(text), times=[1, 7], dx=0.02).densities
    assert np.isclose(*found.mass, rtol=1e-7) and not found.warnings
    assert abs(found.outputs["N"][1] - np.maximum(0, 1 - found.x**2 / 24) / 2).max() < 3e-3


def test_a_linear_model_with_a_square_for_an_output_agrees_with_the_spectral_method():
    text = """
    inputs: {w: exp(-t)}
    equations: {a: D*a_xx - v*a_x - k*a + w, b: k*a - v*b_x/2}
    initial: {amounts: [1, 0], profile: exp(-x^2)}
    observe: {y: OUTPUT}
    parameter_sets: {A: {D: 0.3, v: 2, k: 1}}
    """
    grid = {"times": [1, 0, 2], "dx": 0.02, "domain": (-10, 14)}
    plain, square = (
        sidi.simulate(case(text.replace("OUTPUT", y)), **grid).densities
        for y in ("a + b", "(a + b)^2")
    )
    errors = abs(plain.outputs["y"] ** 2 - square.outputs["y"]).max(axis=1)
    assert square.method == "method of lines" and (errors <= square.error_bound + 1e-9).all()


def test_a_small_domain_and_a_blow_up_are_told():
    assert (
        "Widen --domain"
        in sidi.simulate(case(SCRATCH), times=[48], domain=(-250, 250)).densities.warnings[0]
    )
    text = "equations: {u: D*u_xx + u^2}\ninitial: {profile: 1 + exp(-x^2)}\n"
    text += "parameter_sets: {A: {D: 1}}"
    with pytest.raises(sidi.InputError, match="u blows up near t = 0"):
        sidi.simulate(case(text), times=[2])


def test_readings_agree_with_a_fine_grid():
    rows = np.array([*sidi.simulate_measured(case(SCRATCH), noise=0).rows()])
    fine = sidi.simulate(case(SCRATCH), times=[6, 12, 24, 36, 48], dx=1).densities
    right = [np.interp(rows[:25, 1], fine.x, u) for u in fine.outputs["cells"]]
    assert abs(rows[:, 2] - np.ravel(right)).max() < 2e-4


def test_a_scratch_assay_is_planned_and_fitted_without_a_guess(tmp_path):
    plan = sidi.precision(case(SCRATCH)).analyses["density"].parameters
    unguided = sidi.choose(sidi.loads(SCRATCH.partition("parameter_sets")[0]))
    fit = sidi.estimate(unguided, recorded(tmp_path, case(SCRATCH)))
    assert fit.verdicts == dict.fromkeys(["D", "r", "K"], "global") and not fit.warnings
    for name, own in fit.estimates.items():
        assert abs(own.value - plan[name].value) < 4 * plan[name].stderr
        assert 0.7 < own.stderr / plan[name].stderr < 1.4
