"""What a report for a colleague shows besides the verdicts: equations, the network, an overlay."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

from sidi.algebra.printing import show
from sidi.errors import InputError, Unsettled
from sidi.processes.budget import Budget
from sidi.processes.isolation import limited
from sidi.simulation.densities import Densities, default_times, densities
from sidi.simulation.numeric import numeric
from sidi.studies.report import Report
from sidi.symbolic.data.io_equations import Equation, Equations, Term, io_equations

_MOST_STATES = 3  # whose input-output equation is short enough to print in full
_MOST_OVERLAID = 5


@dataclass(frozen=True)
class Dossier:
    report: Report
    system: tuple[Equation, ...]  # each state's time derivative equals its terms
    equations: Equations
    motions: tuple[tuple[str, ...], ...]  # for each state, such as ("v = v1", "D = 2")
    switches: tuple[tuple[int, int, str], ...]  # from, to, rate
    overlay: tuple[Densities, ...]  # the admissible sets with the same density, the reference first


def dossier(report: Report, pictures: bool, budget: Budget) -> Dossier:
    model = report.case.model
    operator, states = model.dynamics.operator, range(model.size)
    system = tuple(
        Equation(
            model.states[i],
            0,
            1,
            tuple(
                Term("", model.states[j], x, 0, show(operator[x][i][j]), None)
                for x in reversed(range(len(operator)))
                for j in states
                if operator[x][i][j] != 0
            ),
        )
        for i in states
    )
    equations = Equations()
    if model.size <= _MOST_STATES:
        with contextlib.suppress(Unsettled):
            equations = limited(budget, io_equations, model, report.case.values)
    motions = tuple(
        tuple(
            f"{what} = {show(e * sign)}"
            for what, sign, e in zip("vD", (-1, 1), motion, strict=False)
            if e != 0
        )
        for motion in model.symbolic.motions
    )
    flow = operator[0]
    switches = tuple(
        (i, j, show(flow[j][i])) for i in states for j in states if i != j and flow[j][i] != 0
    )
    return Dossier(
        report, system, equations, motions, switches, _overlay(report, budget) if pictures else ()
    )


def _overlay(report: Report, budget: Budget) -> tuple[Densities, ...]:
    model, found = report.case.model, report.findings.get("density")
    if found is None or found.equivalents is None:
        return ()
    try:
        sets = found.equivalents.solutions[:_MOST_OVERLAID]
        models = [numeric(model, model.experiments[0], solution.values) for solution in sets]
        return tuple(limited(budget, densities, models, default_times(models[0], 3)))
    except (InputError, Unsettled):  # an arbitrary start, say: the page goes without its plot
        return ()
