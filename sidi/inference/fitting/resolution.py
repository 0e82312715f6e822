"""Is an approximate likelihood fine enough for these data? It is, if a finer one peaks nearby."""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from sidi.inference.fitting.intervals import spread
from sidi.inference.fitting.objective import Landscape, Peak
from sidi.inference.likelihoods.likelihood import Refinement

# The peak's shift at the next resolution, in standard errors, is about half of its whole error.
_REFINE, _WARN = 0.25, 0.4
_WORK_A_SECOND = 2e6  # of the time limit, for one gradient; a clock would make fits unrepeatable


def resolved(
    landscape: Landscape, peak: Peak, held: Collection[str]
) -> tuple[Landscape, Peak, list[str]]:
    """Both at a resolution that is fine enough, or with a warning that it is not."""
    budget, warnings = landscape.budget, []
    for k in range(len(landscape.parts)):
        shift, mend = 0.0, ""
        while finer := landscape.parts[k].refined(peak.values):
            budget.tell("checking the resolution", k, len(landscape.parts))
            shift, mend = _shift(landscape, peak, held, finer), ""
            if shift < _REFINE:
                break
            needed = finer.work * (len(peak.x) + 1) / _WORK_A_SECOND
            if needed > budget.seconds:
                mend = f" With --time-limit {100 * math.ceil(needed / 80)}, sidi refines it."
                break
            parts = [finer.whole if j == k else part for j, part in enumerate(landscape.parts)]
            sharper = Landscape(parts, landscape.space, budget)
            if not (higher := sharper.summit(peak.values, 2e-3)):
                break
            landscape, peak, shift = sharper, higher, shift / 2
        if shift > _WARN:
            warnings.append(
                "The likelihood is approximate, and too coarse for these data: the estimates may "
                f"be biased by about {2 * shift:.1f} standard errors.{mend}"
            )
    return landscape, peak, warnings


def _shift(landscape: Landscape, peak: Peak, held: Collection[str], finer: Refinement) -> float:
    """The most that any parameter would move, less what the choice of the sample could explain."""
    both = Landscape([finer.coarse, finer.fine], landscape.space, landscape.budget)
    if not len(peak.x) or not (terms := both.terms(peak.values)):
        return 0.0
    coarse, fine = both.slopes(peak.chart, peak.x, terms)
    kept = np.array([name not in held for name in landscape.space.names])
    share = finer.fine.size / finer.whole.size
    root = spread(peak.root, kept)
    steps = (fine - coarse) @ root @ root[kept].T / np.linalg.norm(root[kept], axis=1) / share
    doubts = np.sqrt((1 - share) * np.sum(steps**2, axis=0))
    return float(np.max(np.abs(steps.sum(axis=0)) - doubts, initial=0))
