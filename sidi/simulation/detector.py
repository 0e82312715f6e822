"""What a density detector would read, if it had no noise."""

from __future__ import annotations

import numpy as np

from sidi.algebra.arrays import Array
from sidi.errors import NotSimulated, Place
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Readings
from sidi.model.model import Model
from sidi.simulation.readout import LinearSimulator
from sidi.simulation.simulator import Floats, Simulator


def simulator_for(model: Model, experiment: Experiment, times: Array, x: Array) -> Simulator:
    """The simulator that suits the model."""
    return LinearSimulator(model, experiment, times, x)


def expected(model: Model, experiment: Experiment, values: Floats) -> Readings:
    """The mean of each output, at the times and places of the experiment's detector."""
    assert experiment.detector is not None
    times, x = np.array(experiment.detector.times), np.array(experiment.detector.x or [0.0])
    with np.errstate(all="ignore"):
        simulator = simulator_for(model, experiment, times, x)
        simulator.tune(values)
        means = simulator.outputs(values)
    if not np.isfinite(means).all():
        mend = "Use earlier times, and check that the equations are well posed."
        raise NotSimulated(Place(model.file), "the solution grows past what floats can hold", mend)
    output, when, where = np.indices(means.shape).reshape(3, -1)
    return Readings(times[when], x[where], output, means.ravel())
