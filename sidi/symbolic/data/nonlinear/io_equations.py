"""The input-output equations of a non-linear model, as `io-equations` prints them."""

from __future__ import annotations

import random

from sidi.algebra.fields import RATIONALS
from sidi.model.model import Model
from sidi.symbolic.data.density.io_equations import Equation, Equations, Term, names, value_at
from sidi.symbolic.data.invariants import Exact
from sidi.symbolic.data.nonlinear.elimination import Elimination, Powers
from sidi.symbolic.data.nonlinear.time_courses import TimeCourses
from sidi.symbolic.data.resolvent import derivative_name


def _text(powers: Powers) -> str:
    factors = (
        derivative_name(x.strip("[]").replace(" ", "_"), (k, 0, 0)) + f"^{e}" * (e > 1)
        for (x, k), e in powers
    )
    return "*".join(factors) or "1"


def nonlinear_equations(model: Model, values: Exact | None) -> Equations:
    """One for each output, divided by the shortest coefficient of its highest derivative."""
    labels, data, found = names("c"), TimeCourses(model), list[Equation]()
    views = [repr((ode.sides, ode.outputs)) for ode in data.odes]
    own = [c for k, c in enumerate(data.circuits) if views.index(views[k]) == k]
    for circuit in own:
        ode, elimination = circuit.ode, Elimination(circuit, RATIONALS, {}, random.Random(0))
        for relation in elimination.relations():
            coefficients, (output, order) = elimination.coefficients(relation), elimination.leader
            parts = {m: elimination.function(c, ode.ring) for m, c in coefficients.items()}
            power = {m: dict(m).get((output, order), 0) for m in parts}
            lead, *rest = sorted(parts, key=lambda m: (-power[m], parts[m].size, _text(m)))
            terms = []
            for m in rest:
                c = parts[m] / parts[lead]
                value = value_at(c, values) if values and values.keys() >= {*c.names} else None
                t = max((k for (x, k), _ in m if x == output), default=0)
                text, label = ode.show(c), next(labels)
                terms.append(
                    Term(
                        label,
                        output,
                        0,
                        t,
                        text,
                        value,
                        0,
                        "product" if m else "constant",
                        _text(m),
                    )
                )
            where = ode.name if own[1:] else None
            found.append(Equation(output, 0, order, tuple(terms), where, monomial=_text(lead)))
    return Equations(tuple(found))
