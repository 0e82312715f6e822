"""How much data picks the true one of two parameter sets, 95 times in 100."""

from __future__ import annotations

import numpy as np

from sidi.inference.likelihoods.instruments import POINTS, planned
from sidi.inference.likelihoods.likelihood import Floats
from sidi.model.model import Model
from sidi.processes.budget import Budget

_Z = 1.6448536269514722
_ROUNDING = 1e-13  # a lead in log-likelihood that floats cannot tell from none


def multiple_needed(
    one: tuple[Model, Floats], two: tuple[Model, Floats], budget: Budget
) -> tuple[float, float] | None:
    """Of the planned measurement, whichever set is true; with its sampling error as a share.

    The log-likelihood ratio is a sum over tracks or repeats, and is taken to be Gaussian.
    """
    seeds, found = budget.rng("telling apart"), []
    for (model, values), (other, theirs) in ((one, two), (two, one)):
        mean = variance = doubt = 0.0
        for experiment, paired in zip(model.experiments, other.experiments, strict=True):
            points = 2 * POINTS // len(model.experiments)
            part, worth = planned(model, experiment, values, points, seeds.getrandbits(32))
            rival = part.like(other, paired)
            rival.tune(theirs)
            with np.errstate(all="ignore"):
                own = part.evidence(values, rival, theirs)
            mean, variance = mean + worth * own.mean, variance + worth * own.variance
            doubt += worth**2 * own.doubt
        if not mean > _ROUNDING:
            return None
        found.append((float(_Z**2 * variance / mean**2), float(2 * doubt**0.5 / mean)))
    return max(found)
