"""`report`: what each kind of data can identify, and which sets look like the chosen one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sidi.errors import InputError, Place, Unsettled, quoted, suggest
from sidi.model.arithmetic import read_function
from sidi.model.case import Case
from sidi.model.model import Model
from sidi.processes.budget import Budget
from sidi.studies.analysis import KINDS, Findings, invariants, investigate
from sidi.symbolic.answers.verdicts import Verdict
from sidi.symbolic.data.trajectories import why_no_tracks

_MEETS: dict[str, tuple[Verdict, ...]] = {
    "global": ("global", "global_up_to_relabelling"),
    "local": ("global", "global_up_to_relabelling", "local", "at_least_local"),
}


@dataclass(frozen=True)
class Report:
    case: Case
    findings: dict[str, Findings]
    skipped: dict[str, str]  # kinds of data that make no sense for the model, and why
    undecided: dict[str, str]  # kinds for which not even local verdicts could be given
    assumptions: tuple[str, ...]
    require: str | None

    @property
    def complete(self) -> bool:
        return not self.undecided and not any(f.unsettled for f in self.findings.values())

    @property
    def met(self) -> bool | None:
        """Is `require` met: by the checks if there are any, else by the model? None if unknown."""
        if self.require is None:
            return None
        verdicts = [
            verdict
            for found in self.findings.values()
            for verdict in found.analysis.checks.values() or [found.analysis.verdict]
        ]
        failed = {verdict for verdict in verdicts if verdict not in _MEETS[self.require]}
        apart = any(found.analysis.checks_together is False for found in self.findings.values())
        if failed - {"at_least_local"} or (apart and self.require == "global"):
            return False
        return None if failed or self.undecided else True


def report(
    case: Case,
    *,
    data: str | None = None,
    checks: Sequence[str] = (),
    require: str | None = None,
    budget: Budget | None = None,
) -> Report:
    """Verdicts from `data` (both kinds by default), for each parameter and each of `checks`."""
    budget, model = budget or Budget(), case.model
    if require is not None and require not in _MEETS:
        raise InputError(
            Place("--require"), f"{quoted(require)} is no level", suggest(require, _MEETS)
        )
    place = Place(model.file, path="--check")
    functions = {text: read_function(text, model.ring, model.parameters, place) for text in checks}
    reason = None if data else why_no_tracks(model)
    skipped = {"trajectories": reason} if reason else {}
    kinds = [data] if data else [kind for kind in KINDS if kind not in skipped]
    findings, undecided = {}, {}
    for done, kind in enumerate(kinds):
        try:
            share = budget.part(1 / (len(kinds) - done))
            findings[kind] = investigate(invariants(model, kind), case.values, share, functions)
        except Unsettled as why:
            undecided[kind] = str(why)
    return Report(case, findings, skipped, undecided, assumptions(model, kinds), require)


def assumptions(model: Model, kinds: Sequence[str]) -> tuple[str, ...]:
    found = [
        "Data are ideal: no noise, and no gaps. Verdicts hold for "
        "almost all values, complex ones included."
    ]
    starts = []
    for experiment in model.experiments:
        weights = experiment.weights
        if weights == "arbitrary":
            starts.append("an unknown amount or profile in each state")
        elif weights == "stationary":
            starts.append("known to be the equilibrium of the switching")
        else:
            kind = "unknown" if any(set(w.names) - set(model.known) for w in weights) else "known"
            starts.append(
                f"one profile, split by {kind} weights"
                if experiment.profile
                else f"an impulse, split by {kind} weights"
            )
    found.append(f"The start is {'; or '.join(dict.fromkeys(starts))}.")
    unmeasured = (
        e.profile and e.weights != "arbitrary" and not e.sees_total for e in model.experiments
    )
    if "density" in kinds and any(unmeasured):
        found.append("The starting profile f(x) is known, although the outputs do not measure it.")
    if "trajectories" in kinds:
        found.append("Tracks are many, and show each velocity and diffusion but not the state.")
        if not all(experiment.sees_total for experiment in model.experiments):
            found.append("Tracks follow particles in every state, whatever `observe` says.")
    if known := [name for name in model.parameters if name in model.known]:
        found.append(f"Known from elsewhere: {', '.join(known)}.")
    if model.bounds:
        found.append("Bounds decide which sets are admissible; they change no verdict.")
    return tuple(found)
