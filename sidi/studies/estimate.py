"""`estimate`: what ideal tracks say of the parameters that they can identify."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sidi.algebra.arrays import Array
from sidi.algebra.rational import Rational
from sidi.errors import InputError, Place, Unsettled
from sidi.files.ideal_tracks import read_points
from sidi.inference.ideal_tracks.estimator import as_tracked, best_fits, with_free_start
from sidi.inference.ideal_tracks.segments import Segments, find_segments
from sidi.inference.ideal_tracks.uncertainty import Estimate, estimates
from sidi.model.arithmetic import to_rational
from sidi.model.case import Case, experiment_index
from sidi.model.expression import parse_unlimited
from sidi.model.model import Model
from sidi.processes.budget import Budget
from sidi.processes.isolation import isolated
from sidi.studies.analysis import check_has_states, investigate
from sidi.symbolic.data.tracks.automaton import classes_of
from sidi.symbolic.data.tracks.trajectories import Trajectories
from sidi.symbolic.symmetry.inverse import GROWTH


@dataclass(frozen=True)
class Estimates:
    case: Case
    tracks: int
    segments: int
    estimates: dict[str, Estimate]
    withheld: tuple[str, ...]  # the parameters that tracks do not identify
    up_to_relabelling: bool
    warnings: tuple[str, ...]


def _fit(
    data: Trajectories,
    model: Model,
    segments: Segments,
    died: Array,
    reference: dict[str, float] | None,
    functions: list[Rational],
    rank: int,
    place: Place,
    budget: Budget,
) -> tuple[list[Estimate], int]:
    """The estimates, and in how many ways the velocities can be given to the states."""
    fits = best_fits(model, segments, died, reference, data.relabellings(budget), budget)
    if not fits:
        shown = ", ".join(f"{velocity:.6g}" for velocity in segments.velocities)
        problem = f"the model cannot have made these tracks, with velocities {shown}"
        raise InputError(place, problem, "Check its known velocities, its switches and its start.")
    with np.errstate(all="ignore"):
        return estimates(fits[0], functions, rank, budget), len(fits)


def estimate(
    case: Case,
    tracks: str,
    *,
    duration: float | None = None,
    experiment: str | None = None,
    budget: Budget | None = None,
) -> Estimates:
    """From the CSV file `tracks`. With decay, a track shorter than `duration` has decayed."""
    budget, model = budget or Budget(), case.model
    chosen = model.experiments[
        experiment_index(model, experiment, "`estimate`") if experiment else 0
    ]
    check_has_states(model, "estimate")
    is_signal = model.dynamics.has_signals and not model.dynamics.moves
    data = Trajectories(as_tracked(model, chosen))
    model, warnings = data.model, []
    if len(case.model.experiments) > 1 and not experiment:
        warnings.append(
            f"The tracks are taken to be of experiment {chosen.name}; see --experiment."
        )
    if len(model.dynamics.operator) > 2:
        problem = "the model has diffusion, and `estimate` reads straight, ideal tracks only"
        raise InputError(
            Place(model.file), problem, "Fit diffusing tracks with a hidden Markov model."
        )
    if duration is not None and not duration > 0:
        raise InputError(Place("--duration"), "it must be positive", "Try --duration 10.")
    if set(model.known) & set(model.parameters):
        case.needs_set()
    reference = case.reference and {x: float(v) for x, v in case.reference.values.items()}

    points, count = read_points(str(tracks), is_signal), len(classes_of(model.symbolic.motions))
    place, segments = Place(points.file), find_segments(points, count)
    if len(segments.velocities) < count:
        raise InputError(
            place,
            f"the tracks show {len(segments.velocities)} velocities, and the model has {count}",
            "If states share a velocity, give them one name for it; else add more tracks.",
        )
    lengths = np.add.reduceat(segments.duration, np.flatnonzero(segments.first))
    died = np.zeros(len(segments.kind), dtype=bool)
    if any(data.inverse.entries[GROWTH, (i,)] != 0 for i in range(model.size)):
        window = lengths.max() if duration is None else duration
        died[segments.last] = lengths < window * (1 - 1e-6)
        warnings.append(
            f"Tracks shorter than {window:g} are taken to end by decay; see --duration."
        )

    analysis = investigate(data, None, budget).analysis
    if analysis.unsettled:
        raise Unsettled(f"what the tracks identify is not settled: {analysis.unsettled}")
    unique = analysis.fixed_together
    texts = list(dict.fromkeys([*unique, *analysis.combinations]))
    functions = [
        to_rational(parse_unlimited(text, place), model.ring, place).substitute(model.derived)
        for text in texts
    ]
    fitted = with_free_start(model)
    rank = analysis.rank + len(fitted.unknowns) - len(model.unknowns)
    if reference:
        reference = dict.fromkeys(fitted.parameters, 1 / model.size) | reference

    numbers, ways = isolated(
        budget, _fit, data, fitted, segments, died, reference or None, functions, rank, place
    )
    by_text = dict(zip(texts, numbers, strict=True))
    if ways > 1:
        shown = (
            f"as in set {case.reference.name}, if that is among them"
            if case.reference
            else "the likeliest"
        )
        warnings.append(
            f"These tracks fit {ways} ways of giving the velocities to the states about equally "
            f"well. The estimates are for one: {shown}."
        )
    if weak := [text for text, found in by_text.items() if found.is_weak]:
        warnings.append(
            f"These tracks say little of {', '.join(weak)}: the "
            "standard error is only a rough guide."
        )
    if unseen := [text for text, found in by_text.items() if found.value is None]:
        warnings.append(f"These tracks are too few to say anything of: {', '.join(unseen)}.")
    return Estimates(
        case,
        len(lengths),
        len(segments.kind),
        {text: found for text, found in by_text.items() if found.value is not None},
        tuple(name for name in model.unknowns if name not in unique),
        "global_up_to_relabelling" in analysis.parameters.values(),
        tuple(warnings),
    )
