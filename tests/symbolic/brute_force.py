"""Equivalents with no short cut by symmetry, and small models that need that.

Every assignment of the motions is solved. Which solutions are copies of each other, and which are
admissible, is then decided here in floats, from the model's text: sidi's relabellings, their
actions on parameters and its sign conditions are not used.
"""

import itertools
import random
from fractions import Fraction

import numpy as np
import sympy

import sidi
from sidi.algebra.roots import Roots, ball_at, working_precision
from sidi.symbolic.answers.findings import invariants
from sidi.symbolic.solvers.branches import branches
from sidi.symbolic.symmetry.relabelling import Relabellings


def awkward_model(seed):
    """Nearly symmetric models, whose entries are products, quotients and powers; many zeros."""
    rng = random.Random(seed)
    size, values = rng.choice([2, 2, 2, 3]), {}
    zeros = rng.choice([0, 1, 3])

    def name(text, options=("1", "2", "3", "5", "1/2", "7/3")):
        values.setdefault(text, rng.choice([*options, *"0" * zeros]))
        return text

    def rate(tag):
        earlier = [x for x in values if x[0] == "k"]
        forms = ["k{}"] * (3 * size - 3) + ["1/t{}", "s{}^2", "k{}*C"][: 2 + (seed % 5 == 0)]
        forms += [f"K{{}}*{rng.choice(earlier)}", f"{earlier[0]}/K{{}}"] * 2 if earlier else []
        text = rng.choice(forms).format(tag)
        for symbol in sorted(map(str, sidi.to_sympy(text).free_symbols)):
            name(symbol)
        return text

    states, transitions, decays = {}, {}, size == 2 and rng.random() < 0.7
    for i in range(size):
        states[f"s{i}"] = {"velocity": name(f"v{i}", ["-2", "-1", "1", "3", "4", "1/2"])}
        if decays:
            states[f"s{i}"]["decay"] = rng.choice(["", "", "-"]) + name(f"d{i}")
        if size == 3 and rng.random() < 0.25:
            p, (j, k) = name(f"p{i}", ["1/3", "3/4", "1"]), sorted({0, 1, 2} - {i})
            states[f"s{i}"] |= {"rate": name(f"r{i}"), "jumps": {f"s{j}": p, f"s{k}": f"1 - {p}"}}
        else:
            transitions |= {f"s{i} -> s{j}": rate(f"{i}{j}") for j in range(size) if j != i}
    start = rng.choice(["stationary", "arbitrary"][: 4 - size] + [[f"1/{size}"] * size] * 3)
    bounded = rng.choice(list(values))
    bounds = {bounded: rng.choice([[values[bounded], None], [None, values[bounded]]])}
    document = {"states": states, "transitions": transitions, "initial": {"weights": start}}
    return document | {
        "bounds": bounds if rng.random() < 0.4 else {},
        "parameter_sets": {"A": values},
    }


class Reading:
    """A document's entries as functions of a vector of (complex) parameter values."""

    def __init__(self, document):
        self.document, self.names = document, list(document["parameter_sets"]["A"])
        self.symbols, states = [sympy.Symbol(name) for name in self.names], list(document["states"])
        self.size, signed = len(states), []
        table = sympy.zeros(self.size, self.size + 2)  # the rates, the velocity, the decay
        for i, own in enumerate(document["states"].values()):
            table[i, -2], table[i, -1] = map(
                sidi.to_sympy, (own["velocity"], own.get("decay", "0"))
            )
            signed += [own["decay"]] if own.get("decay", "-")[0] != "-" else []
            for target, chance in own.get("jumps", {}).items():
                table[i, states.index(target)] = sidi.to_sympy(f"{own['rate']}*({chance})")
                signed += [own["rate"], chance]
        for arrow, rate in document["transitions"].items():
            table[tuple(map(states.index, arrow.split(" -> ")))] = sidi.to_sympy(rate)
            signed.append(rate)
        for name, (low, high) in document["bounds"].items():
            signed.append(f"{name} - ({low})" if high is None else f"{high} - {name}")
        self.table = table
        self.entries, self.margins = self.function(table), self.function(map(sidi.to_sympy, signed))

    def function(self, expressions):
        compiled = sympy.lambdify([self.symbols], list(expressions))
        return lambda x: np.array(compiled(x), dtype=complex)

    def permuted(self, x, order):
        table = self.entries(x).reshape(self.size, -1)
        return table[np.ix_(order, [*order, -2, -1])].ravel()

    def symmetry_count(self):
        """n! if the entries can take any values, each in one way up to a family; else None."""
        rng = random.Random(0)
        point = {symbol: sympy.Rational(rng.randint(1, 999), 1000) for symbol in self.symbols}
        entries = sympy.Matrix([entry for entry in self.table if entry != 0])
        is_free = entries.jacobian(self.symbols).subs(point).rank() == len(entries)
        return sympy.factorial(self.size) if is_free and "^" not in str(self.document) else None

    def is_admissible(self, x):
        return np.abs(x.imag).max() < 1e-12 and self.margins(x).real.min() > -1e-12

    def classes(self, solutions):
        """Solutions whose tables differ by a permutation of the states."""
        found = []
        for x in solutions:
            tables = [self.permuted(x, order) for order in itertools.permutations(range(self.size))]
            for others in found:
                if any(np.allclose(self.entries(others[0]), t, 1e-11, 1e-11) for t in tables):
                    others.append(x)
                    break
            else:
                found.append([x])
        return found


def solutions(case, kind, names):
    """The dimension, and the complex solutions in all labellings."""
    data = invariants(case.model, kind)
    found = list(branches(data, case.values, sidi.Budget(), group=Relabellings(data.model)))
    points = {point.key: point for branch in found for point in branch.solutions.points}

    def value(number, root):
        below = 1 if number.below is None else ball_at(number.below, root)
        return complex(ball_at(number.poly, root) / below)

    with working_precision(2048):
        vectors = [
            np.array([value(point.values[name], root) for name in names])
            for point in points.values()
            for root in Roots(point.modulus).at(2048)
        ]
    return max(branch.solutions.dimension for branch in found), vectors


def generic_values(document, seed):
    rng = random.Random(seed)
    return {
        x: Fraction(rng.randint(50_000, 950_000), 999_983) for x in document["parameter_sets"]["A"]
    }
