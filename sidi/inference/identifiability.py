"""What the data of a fit or a plan identify: the one source of their verdicts and equivalents.

The ideal data of the same outputs bound that from above. Leaving out each output that falls short
of ideal bounds it from below. A verdict is given where the two agree.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sidi.algebra.rational import Rational
from sidi.errors import Place
from sidi.inference.sampling import gaps
from sidi.inference.setup import Setup, invariants_of
from sidi.model.experiments.inputs import doubts, not_generic
from sidi.model.expressions.arithmetic import to_rational
from sidi.model.expressions.parser import parse_unlimited
from sidi.model.model import Model
from sidi.model.parameters.derived import Function
from sidi.processes.budget import Budget
from sidi.symbolic.answers.findings import upper_bound
from sidi.symbolic.answers.verdicts import Analysis, Verdict, local_analysis
from sidi.symbolic.data.invariants import Invariants
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.data.nonlinear.stages import LATER_PHASES


@dataclass(frozen=True)
class Identifiability:
    data: Invariants  # the ideal data
    analysis: Analysis  # of those
    verdicts: dict[str, Verdict]  # of the parameters for which they hold of the real data too
    shortfalls: tuple[str, ...]  # why other sets than the equivalents may fit the real data
    warnings: tuple[str, ...]

    def functions(self, with_combinations: bool = False) -> dict[str, Function]:
        """What may have a value: the parameters that are identifiable at least locally, and the
        combinations, by default only if some parameter is not.
        """
        analysis, model = self.analysis, self.data.model
        names = [x for x, verdict in analysis.parameters.items() if verdict != "nonidentifiable"]
        more = analysis.combinations if analysis.measure or with_combinations else ()
        found: dict[str, Function] = {text: as_function(text, model) for text in [*names, *more]}
        kept = (name for name, verdict in analysis.derived.items() if verdict != "nonidentifiable")
        return found | {name: model.reported[name] for name in kept}


def as_function(text: str, model: Model) -> Rational:
    """The function behind a name or a combination, as sidi wrote it."""
    place = Place(model.file)
    return to_rational(parse_unlimited(text, place), model.ring, place).substitute(model.derived)


def identifiability(setup: Setup, budget: Budget, *, only_local: bool = False) -> Identifiability:
    def analyse(data: Invariants, combinations: bool) -> Analysis:
        if only_local:
            return local_analysis(data, Jacobian(data, budget.rng("jacobian")), {}).with_starts()
        return upper_bound(data, None, budget, combinations=combinations).analysis.with_starts()

    model, missing = setup.data.model, list(gaps(setup, budget))
    most = analyse(setup.data, True)
    verdicts, shortfalls = most.parameters | most.derived, tuple(gap.why for gap in missing)
    shortfalls += (LATER_PHASES,) * bool(setup.data.lower)
    if shortfalls:
        lost = {gap[:2] for gap in missing}
        kept = (
            experiment.only([y for y in experiment.outputs if (k, y) not in lost])
            for k, experiment in enumerate(model.experiments)
        )
        rest = tuple(experiment for experiment in kept if experiment.outputs)
        proved: dict[str, Verdict] = {}
        if rest:
            data = invariants_of(replace(model, experiments=rest, idle=model.parameters))
            least = analyse(data.lower or data, False)
            proved = least.parameters | least.derived
            if proved == verdicts and least.solutions and least.solutions == most.solutions:
                shortfalls = ()
        verdicts = {x: v for x, v in verdicts.items() if v in (proved.get(x), "nonidentifiable")}
    warnings = [*setup.data.caveats(), *_input_warnings(setup)]
    warnings += [
        f"{name} gets no value: these data are not known to determine it."
        for name in model.reported
        if name not in most.derived
    ]
    if shortfalls:
        whole = "whole time courses" if model.is_well_mixed else "the whole density, at every x"
        whole = "whole tracks" if all(e.camera for e in model.experiments) else whole
        more = f"; and {len(shortfalls) - 3} more" * (len(shortfalls) > 3)
        warnings.append(
            f"The structural verdicts and twins are those of {whole}, but "
            f"{'; '.join(shortfalls[:3])}{more}. These data may fix less, and other sets may fit "
            f"them as well."
        )
    return Identifiability(setup.data, most, verdicts, shortfalls, tuple(warnings))


def _input_warnings(setup: Setup) -> Iterator[str]:
    yield from doubts(setup.data.model)
    original = replace(setup.model, experiments=tuple(use.experiment for use in setup.uses))
    tied = {x for e in original.experiments for own in not_generic(original, e) for x in own}
    for name in (name for name in setup.constant_inputs if name in tied):
        yield (
            f"The input {name} is a constant, which is not generic, so it may fix less than "
            "`sidi report` says. The verdicts and twins here are for this very input."
        )
