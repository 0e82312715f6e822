"""`estimate` from ideal tracks, which have an exact position at each switch."""

from __future__ import annotations

import numpy as np

from sidi.algebra.arrays import Array
from sidi.algebra.rational import Rational
from sidi.errors import InputError, Place, Unsettled
from sidi.files.data.tracks.ideal import has_signal as has_signal
from sidi.files.data.tracks.ideal import read_points
from sidi.files.spreadsheet import Sheet
from sidi.inference.fitting.results import Estimate
from sidi.inference.identifiability import as_functions
from sidi.inference.likelihoods.ideal_tracks.as_tracked import as_tracked, with_free_start
from sidi.inference.likelihoods.ideal_tracks.segments import Segments, find_segments
from sidi.model.model import Model
from sidi.model.parameters.case import Case, experiment_index, validated
from sidi.processes.budget import Budget
from sidi.processes.isolation import isolated
from sidi.studies.estimate.result import Estimates
from sidi.symbolic.answers.findings import investigate
from sidi.symbolic.data.tracks.automaton import classes_of
from sidi.symbolic.data.tracks.trajectories import Trajectories
from sidi.symbolic.symmetry.inverse import GROWTH


def _tracked(case: Case, experiment: str | None) -> Model:
    index = experiment_index(case.model, experiment, "`estimate`") if experiment else 0
    return as_tracked(case.model, case.model.experiments[index])


def read(sheet: Sheet, case: Case, experiment: str | None) -> Segments:
    """Raises InputError unless the file holds ideal tracks."""
    count = len(classes_of(_tracked(case, experiment).symbolic.motions))
    return find_segments(read_points(sheet, is_signal=not case.model.dynamics.moves), count)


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
) -> tuple[list[Estimate], float, int]:
    """The estimates, the log-likelihood, and the ways to give the velocities to the states."""
    from sidi.inference.likelihoods.ideal_tracks.estimator import (
        best_fits,
    )  # SciPy loads in the helper alone
    from sidi.inference.likelihoods.ideal_tracks.uncertainty import estimates

    fits = best_fits(model, segments, died, reference, data.relabellings(budget), budget)
    if not fits:
        shown = ", ".join(f"{velocity:.6g}" for velocity in segments.velocities)
        problem = f"the model cannot have made these tracks, with velocities {shown}"
        raise InputError(place, problem, "Check its known velocities, its switches and its start.")
    with np.errstate(all="ignore"):
        return estimates(fits[0], functions, rank, budget), fits[0].best, len(fits)


def estimate(
    case: Case,
    sheet: Sheet,
    segments: Segments,
    duration: float | None,
    experiment: str | None,
    budget: Budget,
) -> Estimates:
    case, data = validated(case), Trajectories(_tracked(case, experiment))
    model, warnings = data.model, []
    if len(case.model.experiments) > 1 and not experiment:
        name = model.experiments[0].name
        warnings.append(f"The tracks are taken to be of experiment {name}; see --experiment.")
    if set(model.known) & set(model.parameters):
        case.needs_set()
    reference = case.reference and {x: float(v) for x, v in case.reference.values.items()}

    place, count = Place(sheet.file), len(classes_of(model.symbolic.motions))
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
    functions = list(as_functions(texts, model).values())
    fitted = with_free_start(model)
    rank = analysis.rank + len(fitted.unknowns) - len(model.unknowns)
    if reference:
        reference = dict.fromkeys(fitted.parameters, 1 / model.size) | reference

    numbers, height, ways = isolated(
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
        height,
        rank,
        segments.points,
        verdicts={name: analysis.parameters[name] for name in unique},
    )
