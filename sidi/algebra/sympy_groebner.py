"""The SymPy back end: Groebner bases over any `Field`. Always there, but for small systems."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from sidi.algebra.budget import Budget
from sidi.algebra.fields import Field
from sidi.algebra.quotient import Terms


def groebner(polynomials: Sequence[Terms], size: int, field: Field, budget: Budget) -> list[Terms]:
    """The reduced basis in the graded reverse lexicographic order."""
    from sympy import GF, QQ, grevlex, ring
    from sympy.polys.groebnertools import groebner as buchberger

    budget.check()
    domain = GF(field.prime) if field.prime else QQ
    space = ring([f"x{i}" for i in range(size)], domain, grevlex)[0]
    if field.prime:
        given = [space({m: int(c) for m, c in p.items()}) for p in polynomials]
        return [{m: int(c) % field.prime for m, c in p.items()} for p in buchberger(given, space)]
    given = [
        space({m: QQ(int(c.numerator), int(c.denominator)) for m, c in p.items()})
        for p in polynomials
    ]
    return [
        {m: fmpq(int(c.numerator), int(c.denominator)) for m, c in p.items()}
        for p in buchberger(given, space)
    ]
