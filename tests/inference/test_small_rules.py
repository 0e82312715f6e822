"""Rules of fitting and planning that a whole fit hardly feels."""

import numpy as np
import pytest
from scipy import stats

import sidi
from sidi.inference.fitting.labels import labelled
from sidi.inference.fitting.parametrisation import ParameterSpace
from sidi.inference.fitting.products import well_fixed
from sidi.inference.fitting.results import Z95, Estimate
from sidi.symbolic.data.density.density import Density
from tests.instruments import recorded
from tests.models import case

DECAY = """
equations: {n: -k*n}
initial: {amounts: {n: 4}}
observe: {y: n}
measurement: {density: {times: TIMES, NOISE}}
parameter_sets: {A: {k: 0.5, s: 0.3}, B: {k: 0.7, s: 0.3}}
"""


def decay(noise, times="[1, 2, 4]", **options):
    text = DECAY.replace("NOISE", noise).replace("TIMES", times)
    return case(text if ": s" in noise else text.replace(", s: 0.3", ""), **options)


def test_the_information_of_relative_noise_is_that_of_the_formula():
    found = sidi.to_json(sidi.precision(decay("relative_noise: s")))["analyses"]["density"]
    t = np.array([1, 2, 4])
    # By reading: the change of the mean, and sqrt(2) times that of log sd, for k and for s.
    rows = np.vstack([np.c_[-t / 0.3, 0 * t], 2**0.5 * np.c_[-t, 1 / 0.3 + 0 * t]])
    wanted = np.linalg.inv(rows.T @ rows)[0, 0] ** 0.5
    assert found["parameters"]["k"]["stderr"] == pytest.approx(wanted, rel=1e-3)


def test_scatter_far_above_a_given_noise_is_a_misfit(tmp_path):
    found = sidi.estimate(decay("noise: 0.001"), recorded(tmp_path, decay("noise: 0.1")))
    assert any("scatter" in warning for warning in sidi.to_json(found)["warnings"])


def test_a_sample_size_holds_whichever_set_is_true():
    one, two = (decay("relative_noise: 1", set_name=name) for name in "AB")
    means, sizes = [4 * np.exp(-k * np.array([1, 2, 4])) for k in (0.5, 0.7)], []
    for own, other in (means, means[::-1]):
        y = own * (1 + np.random.default_rng(0).normal(size=(200_000, 3)))
        ratio = (stats.norm.logpdf(y, own, own) - stats.norm.logpdf(y, other, other)).sum(axis=1)
        sizes.append(1.645**2 * ratio.var() / ratio.mean() ** 2)
    assert min(sizes) < 0.7 * max(sizes)
    assert sidi.compare(one, two).needed == pytest.approx(max(sizes), abs=1.2)


@pytest.mark.parametrize(("times", "verdict"), [("[1]", None), ("[1, 2]", "global")])
def test_a_verdict_takes_one_more_time_than_the_rank(tmp_path, times, verdict):
    chosen = decay("noise: 0.01", times)
    found = sidi.to_json(sidi.estimate(chosen, recorded(tmp_path, chosen)))
    assert found["estimates"]["k"]["verdict"] == verdict


def test_an_output_that_falls_short_needs_no_warning_if_the_others_say_all(tmp_path):
    chosen = case(
        DECAY.replace("{y: n}", "{y: n, z: 2*n}")
        .replace("TIMES, NOISE", "[1], noise: 0.1")
        .replace(", s: 0.3", "")
    )
    (path := tmp_path / "data.csv").write_text("t,y,z\n1,2.4,4.9\n2,1.5,\n3,0.9,\n")
    found = sidi.to_json(sidi.estimate(chosen, str(path)))
    assert found["equivalents_complete"] and not any("may fix less" in w for w in found["warnings"])


def test_a_second_peak_is_taken_to_be_as_broad_as_the_first():
    assert Estimate.gaussian(1, 0.1).widened(3).interval == pytest.approx(
        (1 - Z95 / 10, 3 + Z95 / 10)
    )


def test_a_relabelled_copy_outside_the_bounds_is_not_chosen():
    model = sidi.loads(
        "equations: {x: -a*x, z: -b*z}\ninitial: {amounts: [1, 1]}\nbounds: {a: [0, 2]}"
    )
    space = ParameterSpace(model, ("a", "b"), {}, {"a": 1, "b": 1})
    group = Density(model).relabellings(sidi.Budget())
    assert labelled({"a": 1, "b": 1.5}, None, group, space) == {"a": 1.5, "b": 1}
    assert labelled({"a": 1, "b": 3}, None, group, space) == {"a": 1, "b": 3}


@pytest.mark.parametrize(("other", "count"), [("m", 1), ("v", 0)])
def test_only_parameters_of_one_unit_are_added(other, count):
    model = sidi.loads(
        "states: {1: {velocity: v}, 2: {}}\ntransitions: {1 -> 2: k, 2 -> 1: m}\ninitial: "
        "{weights: [1, 0]}"
    )
    values = {"k": 1.0, other: 3.0}

    def deviations(quantity):  # only the sum is fixed
        moved = [{"k": 1.01, other: 2.99}, {"k": 1.000001, other: 3.0}]
        return np.array([quantity(own) - quantity(values) for own in moved]) * 300

    found = well_fixed(model, ["k", other], values, deviations)
    assert sum(own.size == 2 and own.denominator.is_one() for own in found) == count
