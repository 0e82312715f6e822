"""What an instrument gives to fits, intervals, precision and comparisons: a likelihood."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from sidi.algebra.arrays import Array
from sidi.inference.fitting.results import Check
from sidi.model.experiments.experiment import Experiment
from sidi.model.model import Model

Floats: TypeAlias = Mapping[str, float]


@dataclass(frozen=True)
class Scales:
    """Random values of the right size for the data, from which a first guess is made."""

    velocities: Array  # one for each state
    diffusions: Array
    rates: tuple[float, float]  # the slowest and the fastest that the data could show
    noises: dict[str, float]
    level: float | None = None  # of the outputs


class Evidence(NamedTuple):
    """The log-likelihood ratio of the true set over a rival."""

    mean: float
    variance: float
    doubt: float = 0.0  # the variance of `mean` itself, if it was simulated


class Refinement(NamedTuple):
    """An approximate likelihood at its next resolution, and a sample of its data at both."""

    whole: Likelihood
    coarse: Likelihood
    fine: Likelihood
    work: int  # the Gaussians that `whole` updates for one set


class Likelihood(ABC):
    """Of what one instrument recorded of one experiment.

    `terms` does the costly work at one parameter set. The log-likelihood follows from the terms,
    and its gradient and the information from their derivatives.
    """

    size: int  # the number of values that were recorded

    @abstractmethod
    def terms(self, values: Floats) -> Array: ...

    @abstractmethod
    def value(self, terms: Array) -> float:
        """The log-likelihood."""

    @abstractmethod
    def score(self, terms: Array, slopes: Array) -> tuple[Array, Array]:
        """From `slopes` [term, parameter]: the gradient, and R with R^T R the information."""

    @abstractmethod
    def tune(self, values: Floats) -> bool:
        """Choose the numerical resolution for sets like this one. Did that change it?"""

    @abstractmethod
    def rough(self) -> Likelihood:
        """A quicker or tamer stand-in, with its peaks in about the same places."""

    def refined(self, values: Floats) -> Refinement | None:
        """None if it is exact, or as fine as it gets."""
        return None

    @abstractmethod
    def scales(self, rng: np.random.Generator) -> Scales: ...

    @abstractmethod
    def check(self, values: Floats, fitted: int, seed: int) -> Check:
        """Are the data like those that this set would give? `fitted` parameters were fitted."""

    @abstractmethod
    def evidence(self, own: Floats, rival: Self, theirs: Floats) -> Evidence:
        """Both likelihoods are of the same data, which were simulated from `own`."""

    def limits(self, values: Floats) -> list[str]:
        """Warnings where this set is beyond what the instrument can follow."""
        return []

    @abstractmethod
    def like(self, model: Model, experiment: Experiment) -> Self:
        """The likelihood of the same data under another model."""
