"""`estimate`: fit what was recorded, and print what the model lets such data identify."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TypeAlias

from flint import fmpq

from sidi.algebra.rational import Rational
from sidi.algebra.roots import to_float
from sidi.errors import InputError, Place
from sidi.files.data.tracks.spots import NotOnFrames
from sidi.files.spreadsheet import Sheet
from sidi.inference.fitting.results import Z95, Estimate, Fitted
from sidi.inference.identifiability import Twin, identifiable, twins
from sidi.inference.instruments import read_settings, unused
from sidi.inference.likelihoods.instruments import Data, likelihood
from sidi.inference.setup import Setup, set_up
from sidi.model.parameters.case import Case, experiment_index
from sidi.processes.budget import Budget
from sidi.processes.isolation import isolated
from sidi.studies.estimate import ideal_tracks as ideal_estimate
from sidi.studies.estimate.recordings import Recordings, track_header
from sidi.studies.estimate.result import Estimates
from sidi.symbolic.answers.findings import check_has_states, investigate

File: TypeAlias = str | os.PathLike[str]
TIME_LIMIT = 600


def estimate(
    case: Case,
    tracks: File | Sequence[File],
    *,
    duration: float | None = None,
    experiment: str | None = None,
    frame: float | str | None = None,
    exposure: float | str | None = None,
    noise: float | str | None = None,
    pixel: float | str | None = None,
    budget: Budget | None = None,
) -> Estimates:
    """From one file of tracks or readings, or several. The set of `case` is only a first guess.

    With decay, a track shorter than `duration` has decayed.
    """
    budget, model = budget or Budget(TIME_LIMIT), case.model
    check_has_states(model, "estimate")
    if experiment:
        experiment_index(model, experiment, "`estimate`")
    if duration is not None and not duration > 0:
        raise InputError(Place("--duration"), "it must be positive", "Try --duration 10.")
    paths = [*map(str, [tracks] if isinstance(tracks, str | os.PathLike) else tracks)]
    if len({*map(os.path.realpath, paths)}) < max(len(paths), 1):
        problem = "a file is given twice" if paths else "no file is given"
        raise InputError(Place("estimate"), problem, "Name each file once.")
    settings = read_settings(frame=frame, exposure=exposure, noise=noise, pixel=pixel)
    recordings, not_ideal = Recordings(model, settings, experiment, duration), None
    for sheet in map(Sheet, paths):
        if len(paths) == 1 and not settings and _may_be_ideal(sheet, case):
            try:
                segments = ideal_estimate.read(sheet, case, experiment)
            except InputError as error:
                not_ideal = error
                if not model.dynamics.moves:
                    raise
            else:
                return ideal_estimate.estimate(case, sheet, segments, duration, experiment, budget)
        try:
            recordings.add(sheet)
        except NotOnFrames as error:
            raise not_ideal or error from None
    del sheet  # its text can be large
    result = _estimate(case, recordings, budget)
    kinds = [kind for kind, _ in recordings.uses()]
    return replace(result, warnings=(*unused(settings, kinds), *result.warnings))


def _may_be_ideal(sheet: Sheet, case: Case) -> bool:
    dynamics = case.model.dynamics
    if not dynamics.moves:
        return dynamics.has_signals and ideal_estimate.has_signal(sheet)
    header = len(dynamics.operator) == 2 and track_header(sheet, case.model)
    if not header or "t" not in header.columns:
        return False
    return "frame" not in header.columns or "trajectories" not in case.model.measured


def _fit(
    setup: Setup,
    data: Sequence[Data],
    functions: Mapping[str, Rational],
    guess: dict[str, float] | None,
    budget: Budget,
) -> Fitted:
    from sidi.inference.fitting.fit import fit  # SciPy loads in the helper alone

    pairs = zip(setup.model.experiments, data, strict=True)
    return fit(setup, [likelihood(setup.model, *pair) for pair in pairs], functions, guess, budget)


def _estimate(case: Case, recordings: Recordings, budget: Budget) -> Estimates:
    setup = set_up(case, recordings.uses())
    findings = investigate(setup.data, None, budget.part(0.1))
    analysis = findings.analysis
    functions = identifiable(analysis, setup.data.model)
    guess = {name: to_float(value) for name, value in (case.values or {}).items()}
    is_guess = bool(guess.keys() - set(case.model.known))
    fitted = isolated(
        budget, _fit, setup, recordings.data(), functions, guess if is_guess else None
    )
    others, unsettled = list[Twin](), None
    if not analysis.verdict.startswith("global") and not analysis.unsettled:
        rounded = {
            x: fmpq(*Fraction(f"{v:.9g}").as_integer_ratio()) for x, v in fitted.values.items()
        }
        exact = {**rounded, **setup.known}
        others, unsettled = twins(setup.data, analysis, functions, exact, budget.part(0.1))
    estimates, doubts = _with_rivals(fitted, others)
    noises = {x: fitted.values[x] for x in estimates if x in setup.model.noises}
    warnings = [*recordings.warnings, *findings.notes, *fitted.warnings, *doubts]
    for check in fitted.checks:
        where = f" of experiment {check.experiment}" * (len(case.model.experiments) > 1)
        warnings += check.warnings
        if check.misfits:
            warnings.append(
                f"The model does not fit: the data{where} are unlike those that the fit would "
                f"give, in {'; and in '.join(check.misfits)}. The errors assume that it does."
            )
    return Estimates(
        case,
        recordings.tracks,
        recordings.points - recordings.tracks,
        estimates,
        tuple(name for name in case.model.quantities if name not in estimates),
        "global_up_to_relabelling" in analysis.parameters.values(),
        tuple(dict.fromkeys(warnings)),
        fitted.log_likelihood,
        fitted.fitted,
        recordings.points,
        recordings.values,
        {x: verdict for x, verdict in analysis.parameters.items() if x in estimates},
        tuple(replace(twin, values=twin.values | noises) for twin in others),
        dict(+recordings.left_out),
        tuple(dict.fromkeys([*recordings.notes, *fitted.notes])),
        analysis.unsettled or unsettled,
        fitted,
    )


def _with_rivals(fitted: Fitted, exact: Sequence[Twin]) -> tuple[dict[str, Estimate], list[str]]:
    """Another peak that the data do not rule out is named, and if high widens the intervals."""
    estimates, warnings = dict(fitted.estimates), []

    def is_near(one: Mapping[str, float], two: Mapping[str, float]) -> bool:
        return all(
            abs(one[x] - two[x]) <= max(fitted.estimates[x].stderr or 0, 0.05 * abs(two[x]))
            for x in two
        )

    for fall, values in fitted.rivals:
        outside = {x: value for x, value in values.items() if not estimates[x].covers(value)}
        if outside and not any(is_near(values, twin.values) for twin in exact):
            where = ", ".join(f"{name} = {value:.4g}" for name, value in outside.items())
            warnings.append(
                f"Another peak fits {'almost ' * (fall > 0.01)}as well (the log-likelihood is "
                f"lower by {max(fall, 0):.2f}), with {where}."
            )
            if fall < Z95**2 / 2:
                estimates |= {x: estimates[x].widened(value) for x, value in outside.items()}
    return estimates, warnings
