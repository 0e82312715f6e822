import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import erf, ive

import sidi
from sidi.simulation.numeric import numeric
from sidi.simulation.radial import radial
from tests.models import WRITTEN, case


def test_a_dose_follows_the_bateman_curve():
    t = np.array([0, 0.5, 3, 20])
    found = sidi.simulate(case(WRITTEN["dose"]), times=t).densities.outputs["concentration"][:, 0]
    ka, k = 1.2, 3 / 35
    assert found == pytest.approx(250 / 35 * ka / (ka - k) * (np.exp(-k * t) - np.exp(-ka * t)))


@pytest.mark.parametrize(
    ("formula", "u"),
    [
        ("step(3 - t)", lambda t: t < 3),
        ("abs(sin(2*t))", lambda t: abs(np.sin(2 * t))),
        ("exp(-400*(t - 2)^2)", lambda t: np.exp(-400 * (t - 2) ** 2)),
    ],
)
def test_inputs_against_an_ode_solver(formula, u):
    text = (
        WRITTEN["infusion"].replace("step(3 - t)", formula).replace("source: u", "source: 2*u + 1")
    )
    times, flow = [7, 1, 2.5], np.array([[-1.1, 0.5], [0.8, -0.6]])
    options = {"rtol": 1e-10, "atol": 1e-12, "max_step": 0.01, "dense_output": True}
    path = solve_ivp(lambda t, n: flow @ n + [2 * u(t) + 1, 0], (0, 7), [0, 0], **options).sol
    found = sidi.simulate(case(text), times=times).densities.outputs["y"][:, 0]
    assert found == pytest.approx(path(times)[0], rel=1e-7)


def test_a_steady_start_is_that_of_the_earlier_conditions():
    found = sidi.simulate(case(WRITTEN["telegraph"]), times=[0, 2]).densities.outputs
    assert found["y"][:, 0] == pytest.approx([10, 10 / np.e])
    assert found["z"][:, 0] == pytest.approx([1 / 4, 1 / 4])


def test_a_source_in_space_is_the_same_everywhere():
    text = "equations: {u: u_xx - u/2 + 3}\ninitial: {amounts: [2], profile: exp(-x^2)}"
    text += "\nobserve: {y: 1 - u}"
    found = sidi.simulate(case(text + "\nparameter_sets: {A: {}}"), times=[1]).densities
    pulse = 2 * np.exp(-0.5 - found.x**2 / 5) / 5**0.5
    assert found.outputs["y"][0] == pytest.approx(1 - pulse - 6 * (1 - np.exp(-0.5)), abs=1e-12)


def spot(dimensions, profile):
    return case(
        f"dimensions: {dimensions}\nstates: {{a: {{diffusion: D}}}}\n"
        f"initial: {{weights: [1], profile: '{profile}'}}\nparameter_sets: {{A: {{D: 1}}}}"
    )


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_gaussian_spot_spreads_and_keeps_its_mass(dimensions):
    found = sidi.simulate(spot(dimensions, "exp(-r^2)"), times=[0, 0.3, 2]).densities
    width = 1 + 4 * found.t[:, None]
    wanted = np.exp(-(found.x**2) / width) / width ** (dimensions / 2)
    assert found.outputs["N"] == pytest.approx(wanted, abs=1e-7)
    assert found.mass == pytest.approx([np.pi ** (dimensions / 2)] * 3, rel=1e-4)


def test_the_mean_over_a_bleached_disc_is_that_of_soumpasis():
    disc, t = spot(2, "step(1 - r)"), np.array([0.002, 0.05, 0.25, 1, 4, 300])
    model = numeric(disc.model, disc.model.experiments[0], disc.values)
    wanted = 1 - ive(0, 1 / (2 * t)) - ive(1, 1 / (2 * t))
    assert radial(model, np.ones(1), t, is_mean=True)[:, 0, 0] == pytest.approx(wanted, abs=1e-6)


def test_the_centre_of_a_ball():
    found = sidi.simulate(spot(3, "step(1 - r)"), times=[0.1]).densities.outputs["N"][0, 0]
    a = 1 / 0.4**0.5
    assert found == pytest.approx(erf(a) - 2 * a * np.exp(-(a**2)) / np.pi**0.5, abs=1e-6)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_tracks_start_from_the_spot_and_spread_alike_on_each_axis(dimensions):
    (rows, *_) = sidi.simulate_tracks(
        spot(dimensions, "exp(-r^2)"), particles=8000, duration=2
    ).tracks
    assert rows.position[:, ::2].var(axis=1) == pytest.approx([0.5] * dimensions, rel=0.06)
    assert rows.position[:, 1::2].var(axis=1) == pytest.approx([4.5] * dimensions, rel=0.06)


def test_single_channel_records_give_the_rates_back(cli):
    text = WRITTEN["channel"]
    cli("simulate", "-", "--data", "trajectories", "--particles", 400, "-o", "r.csv", stdin=text)
    found = cli("estimate", "-", "r.csv", "--json", stdin=text).json["estimates"]
    for name, true in {"k_on": 0.3, "k_off": 1.2, "beta": 2, "alpha": 1}.items():
        assert abs(found[name]["value"] - true) < 4 * found[name]["stderr"] < 2 * true
