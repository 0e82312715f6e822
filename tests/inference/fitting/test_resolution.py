"""The filter is an approximation. A fit must know how good it is."""

import re

import numpy as np
import pytest

import sidi
from sidi.inference.fitting.objective import Objective
from sidi.inference.fitting.parametrisation import ParameterSpace
from sidi.inference.fitting.resolution import resolved
from sidi.inference.likelihoods.camera.frame_table import USUAL
from sidi.inference.likelihoods.instruments import planned
from tests.instruments import MEASURED
from tests.models import case


def filmed(name, points, **changes):
    found = case(MEASURED["bound_and_free"], name)
    model, truth = found.model, {x: float(value) for x, value in found.values.items()} | changes
    likelihood, _ = planned(model, model.experiments[0], truth, points, 0)
    return likelihood, ParameterSpace(model, tuple(truth), {}, truth), truth


def test_the_filter_is_the_mean_of_the_exact_likelihoods_of_random_paths():
    likelihood, _, truth = filmed("fast", 200)
    rng, paths, parts, frames, frame = np.random.default_rng(0), 40_000, 30, 6, 0.02
    flips = rng.random((paths, frames * parts)) < -np.expm1(-2 * truth["k_on"] * frame / parts) / 2
    is_free = (np.cumsum(flips, axis=1) + rng.integers(2, size=(paths, 1))) % 2
    # The share of each small step that is in each recorded step, with a full exposure.
    middles = (np.arange(frames * parts) + 0.5) / parts
    shares = np.diff(np.clip(np.arange(1, frames + 1)[:, None] - middles, 0, 1), axis=0)
    products = (shares[:, None] * shares).reshape(-1, frames * parts)
    noise = np.diff(np.eye(frames), axis=0) * truth["sigma"]
    covariances = 2 * truth["D"] * frame / parts * is_free @ products.T
    covariances = covariances.reshape(paths, frames - 1, frames - 1) + noise @ noise.T
    inverses, volumes = np.linalg.inv(covariances), np.linalg.det(2 * np.pi * covariances)
    terms = likelihood.terms(truth)
    for first in likelihood.filmed.firsts:
        steps = np.diff(likelihood.filmed.position[first : first + frames], axis=0)
        each = np.exp(-np.einsum("pij,ij->p", inverses, steps @ steps.T) / 2) / volumes
        doubt = each.std() / each.mean() / paths**0.5
        error = terms[first : first + frames - 1].sum() - np.log(each.mean())
        assert abs(error) < 0.05 + 3 * doubt


def test_a_bound_particle_is_remembered_for_several_frames():
    """Forgetting after one frame loses 0.0009 a point, and makes slow rates 1.6% too low."""
    likelihood, _, truth = filmed("slow", 40_000)
    usual = likelihood.terms(truth).sum()
    likelihood.detail, likelihood.plan = USUAL + 2, None
    likelihood.tune(truth)
    assert likelihood.terms(truth).sum() - usual == pytest.approx(0, abs=0.0004 * 40_000)


def test_a_coarse_filter_is_refined_or_owned_up_to(monkeypatch):
    """Sharp positions and fast, blurred switching are the hardest case."""
    likelihood, space, truth = filmed("fast", 20_000, sigma=0.003)
    monkeypatch.setattr(
        "sidi.inference.fitting.resolution._WORK_A_SECOND", 2e5
    )  # as if with more data
    coarse = Objective([likelihood], space, sidi.Budget(300))
    optimum = coarse.maximise(truth, 1e-3)
    _, same, (warning,) = resolved(coarse, optimum, ())
    assert same is optimum
    limit = int(re.search(r"--time-limit (\d+)", warning)[1])
    fine, better, _ = resolved(Objective([likelihood], space, sidi.Budget(limit)), optimum, ())
    assert fine.parts[0].detail > likelihood.detail
    assert better.log_likelihood > optimum.log_likelihood + 2
    assert abs(better.values["D"] - truth["D"]) < abs(optimum.values["D"] - truth["D"])
