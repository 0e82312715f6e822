"""Likelihoods of data that were recorded, or that a planned measurement would record."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TypeAlias

from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place
from sidi.inference.likelihoods.likelihood import Floats, Likelihood
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.instruments import level
from sidi.model.experiments.observations import Film, Readings
from sidi.model.model import Model
from sidi.simulation.camera import Filming
from sidi.simulation.numeric import numeric

Data: TypeAlias = Readings | tuple[Film, Array]  # a film, with which of its tracks were cut off
POINTS = 50_000  # of simulated tracks, which give standard errors to a few per cent


def likelihood(model: Model, experiment: Experiment, data: Data) -> Likelihood:
    """Numba is loaded only for films."""
    if isinstance(data, Readings):
        from sidi.inference.likelihoods.readings import SamplerLikelihood

        return SamplerLikelihood(model, experiment, data)
    from sidi.inference.likelihoods.camera.likelihood import TrackLikelihood

    return TrackLikelihood(model, experiment, *data)


def planned(
    model: Model, experiment: Experiment, values: Floats, points: int, seed: int
) -> tuple[Likelihood, float]:
    """On data from `values`, and how many such data sets the planned measurement is worth.

    A sampler's data are its expected readings. A camera's are some `points` of simulated tracks.
    """
    own, camera = numeric(model, experiment, values), experiment.camera
    if camera is None:
        from sidi.simulation.readout import expected

        assert experiment.sampler is not None
        found = likelihood(model, experiment, expected(own, experiment.sampler))
        found.tune(values)
        return found, 1.0
    assert camera.frame and camera.frames and camera.count
    frames, count = min(camera.frames, points), math.ceil(points / camera.frames)
    noise = level(camera.noise, values)
    filming = Filming(
        replace(own, profile=None), camera.frame, camera.exposure, noise, count, frames, seed
    )
    film = filming.whole()
    if len(film.frame) < points / 3:  # decay ends most tracks early
        count *= min(points // (len(film.frame) + 1), 30)
        film = replace(filming, count=count).whole()
    if len(film.lengths) < 2 - (count == 1):
        problem = "at this set, almost no particle lives for two frames"
        raise InputError(Place(model.file), problem, "Shorten `frame`.")
    found = likelihood(model, experiment, (film, film.lengths == frames))
    found.tune(values)
    return found, camera.count / count * camera.frames / frames
