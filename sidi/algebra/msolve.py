"""The msolve back end: Groebner bases modulo a prime, and exact solutions over the rationals.

msolve misreads input that is not expanded, and reorders or adds variables without notice. So it
gets integer terms in variables called x0, x1, ..., and its answer is read by those names.
"""

from __future__ import annotations

import functools
import importlib.util
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from flint import fmpz

from sidi.algebra.fields import RATIONALS, Field
from sidi.algebra.points import Point, split
from sidi.algebra.quotient import Terms
from sidi.errors import Unsettled
from sidi.processes.budget import Budget
from sidi.processes.isolation import die_after

INSTALL = "install sidi with its [msolve] extra"


@functools.cache
def program() -> str | None:
    """msolve from PATH, or else from the `[msolve]` extra."""
    spec = importlib.util.find_spec("sage_wheels")
    folders = (spec and spec.submodule_search_locations) or []
    places = [None, *(str(Path(folder) / "bin") for folder in folders)]
    return next(filter(None, (shutil.which("msolve", path=place) for place in places)), None)


def run(
    polynomials: Sequence[Terms], size: int, field: Field, options: list[str], budget: Budget
) -> str:
    binary = program()
    if binary is None:
        raise Unsettled(f"msolve was asked for, but is missing: {INSTALL}")
    lines = []
    for p in polynomials:
        terms = [
            "*".join([str(c), *(f"x{i}^{e}" for i, e in enumerate(monomial) if e)])
            for monomial, c in p.items()
        ]
        lines.append("+".join(terms).replace("+-", "-"))
    header = f"{','.join(f'x{i}' for i in range(size))}\n{field.prime}\n"
    budget.check()
    with tempfile.TemporaryDirectory() as folder:
        source, answer = Path(folder, "system.ms"), Path(folder, "answer.ms")
        source.write_text(header + ",\n".join(lines) + "\n")
        try:
            done = subprocess.run(
                [binary, "-f", source, "-o", answer, *options],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=min(budget.remaining, 1e6),
                preexec_fn=(lambda: die_after(budget.remaining)) if os.name == "posix" else None,
            )
        except subprocess.TimeoutExpired:
            raise budget.out_of_time() from None
        except OSError as error:
            raise _failure(f"could not be started ({error.strerror})") from None
        if done.returncode or not answer.exists():
            raise _failure(f"stopped with status {done.returncode}")
        return answer.read_text(errors="replace")


def _failure(what: str) -> Unsettled:
    return Unsettled(f"msolve {what}; try another --seed, or --solver sympy")


def groebner(polynomials: Sequence[Terms], size: int, field: Field, budget: Budget) -> list[Terms]:
    """The reduced basis modulo a prime below 2^31, in the graded reverse lexicographic order."""
    text = run(polynomials, size, field, ["-g", "2"], budget)
    body = re.sub(r"#.*|\s", "", text)
    if not re.fullmatch(r"\[[x0-9^*+,]+\]:", body):
        raise _failure("gave a basis that sidi cannot read")
    basis = []
    for written in body[1:-2].split(","):
        p: Terms = {}
        for term in written.split("+"):
            exponents, coefficient = [0] * size, 1
            for factor in term.split("*"):
                if factor[0] == "x":
                    index, _, power = factor[1:].partition("^")
                    exponents[int(index)] = int(power or 1)
                else:
                    coefficient = int(factor)
            p[tuple(exponents)] = coefficient
        basis.append(p)
    return basis


def rational_points(
    polynomials: Sequence[Terms], names: Sequence[str], budget: Budget
) -> list[Point]:
    """The solutions of a system with integer coefficients that has finitely many."""
    text = run(polynomials, len(names), RATIONALS, ["-P", "2"], budget)
    try:
        _, (_, _, _, printed, _, (_, (eliminant, denominator, numerators))) = _nested(text)
        # The last variable is the root T; each other one is -numerator(T) / (scale denominator(T)).
        tops = [-RATIONALS.poly(top[1]) / scale for top, scale in numerators]
        bottom = RATIONALS.poly(denominator[1])
        tops.append(bottom.left_shift(1))
        by_name = dict(zip(printed, tops, strict=True))
        coordinates = {name: by_name[f"x{i}"] for i, name in enumerate(names)}
        return split(RATIONALS, RATIONALS.poly(eliminant[1]), coordinates, bottom)
    except (ValueError, TypeError, IndexError, KeyError, ZeroDivisionError):
        raise _failure("gave solutions that sidi cannot read") from None


def _nested(text: str) -> Any:
    stack: list[list[Any]] = [[]]
    for token in re.findall(r"[\[\]]|-?\d+|'\w+'", text):
        if token == "[":
            stack.append([])
        elif token == "]":
            inner = stack.pop()
            stack[-1].append(inner)
        else:
            stack[-1].append(token[1:-1] if token[0] == "'" else fmpz(token))
    return stack[0][0]
