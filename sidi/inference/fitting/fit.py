"""A whole fit: the best optimum, its labels, the intervals, and the goodness of fit."""

from __future__ import annotations

import contextlib
import copy
import functools
import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sidi.algebra.printing import show
from sidi.errors import Unsettled
from sidi.inference.fitting.intervals import Intervals, Quantity
from sidi.inference.fitting.labels import labelled
from sidi.inference.fitting.multistart import best_optima, final_tolerance, make_space
from sidi.inference.fitting.objective import Objective, Optimum
from sidi.inference.fitting.products import well_fixed
from sidi.inference.fitting.resolution import resolved
from sidi.inference.fitting.results import Estimate, Fitted, Maximum, Profile
from sidi.inference.likelihoods.instruments import Data, likelihood
from sidi.inference.setup import Setup
from sidi.model.parameters.derived import Function
from sidi.processes.budget import Budget, OutOfTime
from sidi.processes.spreading import spread
from sidi.simulation.simulator import Floats

_SMALL_SAMPLE = 1000  # values, below which it matters that a noise was fitted


def as_quantities(functions: Mapping[str, Function], noises: Sequence[str]) -> dict[str, Quantity]:
    found: dict[str, Quantity] = {
        x: functools.partial(f.at, lift=float) for x, f in functions.items()
    }
    return found | {name: operator.itemgetter(name) for name in noises}


class Fit:
    """The fit of a model to data, of which each experiment of `setup` has one part."""

    def __init__(
        self, setup: Setup, data: Sequence[Data], guess: Floats | None, budget: Budget
    ) -> None:
        self.setup, self.guess, self.budget = setup, guess, budget
        pairs = zip(setup.model.experiments, data, strict=True)
        self.parts = [likelihood(setup.model, *pair) for pair in pairs]
        self.space, self.supply = make_space(setup, self.parts, budget)
        self.objective = Objective(self.parts, self.space, budget)
        self.group = setup.data.relabellings(budget)
        self.best: Optimum | None = None

    def search(self) -> Maximum:
        """The best optimum that many starts find."""
        (best, *others), starts = best_optima(
            self.objective, self.supply, self.guess, self.group, self.setup.may_hide_twins
        )
        self.best, top = best, best.log_likelihood
        lower = [(top - other.log_likelihood, other.values) for other in others]
        return Maximum(best.values, top, lower, starts, dict(self.space.typical))

    def conclude(self, maximum: Maximum, functions: Mapping[str, Function]) -> Fitted:
        """Estimates of `functions`, which must be identifiable, and of the unknown noises."""
        model, space, budget = self.setup.model, self.space, self.budget
        best = self.best or self.objective.maximise(maximum.values, final_tolerance(self.objective))
        if best is None:
            raise Unsettled("the likelihood could not be computed at the best set")
        held = self.setup.held(budget)
        objective, best, warnings = resolved(self.objective, best, held)
        if maximum.starts[0] < 2 and space.names:
            warnings.append(
                "Only one start led to this peak, so a higher one may exist; try --seed 1."
            )
        count = len(space.names) + len(self.setup.solved) - len(held)
        quantities = as_quantities(functions, [x for x in space.names if x in model.noises])
        values = labelled(best.values, self.guess, self.group, space)
        for tries_left in (2, 1, 0):  # a profile may run into a better optimum
            if values != best.values or objective.tune(values):
                best = objective.maximise(values, 1e-5) or best
            best = _onto_bounds(objective, best)
            intervals, found = Intervals(objective, best, held, self._freedom(count)), {}
            items = ((q, x if x in model.noises else None) for x, q in quantities.items())
            runs = spread(
                functools.partial(_interval, intervals),
                items,
                budget.part(0.8),
                objective.is_threaded,
            )
            better = None
            budget.tell("finding the intervals", 0, len(quantities))
            with contextlib.closing(runs), contextlib.suppress(OutOfTime):
                for name, (own, better) in zip(quantities, runs, strict=True):
                    found[name] = own
                    budget.tell("finding the intervals", len(found), len(quantities))
                    if better and tries_left:
                        break
            if not better or budget.remaining < 0.25 * budget.seconds:
                break
            values = dict(better)
        late = [name for name in quantities if name not in found]
        found = {
            x: found.get(x) or (intervals.roughly(q), Profile()) for x, q in quantities.items()
        }
        unsettled = (
            f"{budget.out_of_time()} before the profiles of {len(late)} of the estimates, whose "
            f"intervals rest on the information alone; raise --time-limit"
        )
        poor = [x for x, (own, _) in found.items() if x in model.quantities and own.is_poor]
        for product in well_fixed(model, poor * (not late), best.values, intervals.deviations):
            quantity = functools.partial(product.at, lift=float)
            if not (own := intervals.estimate(quantity))[0].is_poor:
                quantities[show(product)], found[show(product)] = quantity, own
        if not best.has_converged:
            warnings.append("The fit was still improving slowly when it stopped, on a long ridge.")
        critical = intervals.critical().roots[0] ** 2 / 2
        others = [
            (drop, labelled(other, best.values, self.group, space))
            for drop, other in maximum.others
            if drop < critical + 2
        ]
        checks = (
            part.check(best.values, count * part.size / objective.size, budget.seed)
            for part in self.parts
        )
        return Fitted(
            best.values,
            best.log_likelihood,
            count,
            {name: estimate for name, (estimate, _) in found.items()},
            {name: profile for name, (_, profile) in found.items()},
            [(drop, {x: q(own) for x, q in quantities.items()}) for drop, own in others],
            critical,
            list(filter(None, checks)),
            warnings,
            maximum.starts,
            unsettled if late else None,
        )

    def _freedom(self, count: int) -> int | None:
        """The residual degrees of freedom, if a noise is estimated from a small sample."""
        noises = [name for name in self.setup.model.noises if name not in self.setup.known]
        size = self.objective.size
        return max(size - count + len(noises), 1) if noises and size < _SMALL_SAMPLE else None


def _interval(
    shared: Intervals, item: tuple[Quantity, str | None], budget: Budget
) -> tuple[tuple[Estimate, Profile], Floats | None]:
    """The interval of a quantity or a noise, and a better set if its profile ran into one."""
    own = copy.copy(shared)
    own.objective = copy.copy(shared.objective)
    own.objective.budget = budget
    return own.estimate(*item), own.better.values if own.better else None


def _onto_bounds(objective: Objective, optimum: Optimum) -> Optimum:
    """The optimiser only nears a bound. A parameter that is as good there is put on it."""
    own, x, best = optimum.coordinates, optimum.x, optimum.log_likelihood
    errors = 1 / (np.linalg.norm(optimum.root, axis=0) + 1e-300)
    for (k, name), side in itertools.product(enumerate(own.space.names), (0, 1)):
        end = (own.low, own.high)[side][k]
        is_small = abs(optimum.values[name] - own.bounds[k, side]) < 0.03 * own.space.typical[name]
        if is_small and abs(x[k] - end) < 0.02 * errors[k]:
            moved = np.where(np.arange(len(x)) == k, end + (2 * side - 1) * 1e-13, x)
            if (there := objective.at(own.values(moved))[0]) > best - 1e-7:
                x, best = moved, there
    return replace(optimum, x=x, log_likelihood=best)
