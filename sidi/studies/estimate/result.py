"""What `estimate` answers, for ideal tracks and for recorded data alike."""

from __future__ import annotations

from dataclasses import dataclass, field

from sidi.inference.fitting.results import Estimate, Fitted
from sidi.inference.identifiability import Twin
from sidi.model.parameters.case import Case
from sidi.symbolic.answers.verdicts import Verdict


@dataclass(frozen=True)
class Estimates:
    case: Case
    tracks: int
    segments: int  # straight pieces of ideal tracks, or steps between frames
    estimates: dict[str, Estimate]
    withheld: tuple[str, ...]  # the parameters that such data do not identify
    up_to_relabelling: bool
    warnings: tuple[str, ...]
    log_likelihood: float
    fitted: int  # the number of independent parameters
    points: int  # of the tracks
    values: int = 0  # of densities and time courses
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # of the estimated parameters
    equivalents: tuple[Twin, ...] = ()
    left_out: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    unsettled: str | None = None  # why the verdicts or the equivalents may be incomplete
    fit: Fitted | None = None  # None for ideal tracks

    @property
    def aic(self) -> float:
        return 2 * (self.fitted - self.log_likelihood)
