"""A seeded property of all commands together, on random models with signals, outputs that are not
recorded, bounds and families: what one lists is equivalent, and what one knows no other misses.
"""

import functools
import itertools
import json
import math
import os
import random
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import sympy
from scipy import optimize
from scipy.linalg import expm, null_space

import sidi
from sidi.symbolic.data.density.density import Density
from tests.instruments import recorded
from tests.models import case

FIRST, LAST, _ = map(int, os.environ.get("SIDI_SEEDS", "0,5,3").split(","))
TIMES = np.geomspace(0.05, 6, 14)


def measured_model(seed):
    """A model as a dict, with the output y that is recorded and perhaps z that is not."""
    rng, values = random.Random(seed), {}

    def new(name):
        values[name] = Fraction(rng.randint(4, 40), 13)
        return name

    size, moves = rng.choice([2, 2, 3]), rng.random() < 0.3
    names = [f"s{i}" for i in range(size)]
    states = {x: {"velocity": new(f"v{x}")} if moves else {} for x in names}
    for x in names:
        states[x] |= {"decay": new(f"d{x}")} if rng.random() < (0.1 if moves else 0.45) else {}
        states[x] |= {"signal": rng.choice([1, 2, f"i{x}"])} if rng.random() < 0.3 else {}
        if isinstance(states[x].get("signal"), str):
            new(f"i{x}")
    links = [*itertools.pairwise(names)]
    links += [(b, a) for a, b in links if moves or rng.random() < 0.5]
    start = {"weights": "stationary"} if moves else {"amounts": {"s0": rng.choice(["3", "dose"])}}
    start["profile"] = "exp(-x^2)" if moves else "uniform"
    if "dose" in str(start):
        new("dose")
    signal = " + ".join(f"{own['signal']}*{x}" for x, own in states.items() if "signal" in own)
    output = rng.choice([" + ".join(names), names[-1], signal or names[-1]])
    observe = {"y": f"({output})/{new('V')}" if rng.random() < 0.5 else output}
    observe |= {"z": "s0"} if rng.random() < 0.4 else {}
    transitions = {f"{a} -> {b}": new(f"k{a}{b}") for a, b in links}
    bounded = [x for x in values if rng.random() < 0.25]
    places = {"x": {"from": -3, "to": 9, "count": 14}} if moves else {}
    return {
        "states": states,
        "transitions": transitions,
        "initial": start,
        "observe": observe,
        "bounds": {
            x: [str(values[x] / rng.choice([2, 9])), str(values[x] * rng.choice([2, 9]))]
            for x in bounded
        },
        "measurement": {
            "density": {"times": [*(TIMES[4:10] if moves else TIMES)], "noise": 1e-6, **places}
        },
        "parameter_sets": {"A": {name: str(value) for name, value in values.items()}},
    }


def outputs(document, values):
    """y at some times and Fourier modes, by matrix exponentials and none of sidi's algebra."""

    def number(text, **more):
        return evaluated(text, values | more)

    names = list(document["states"])
    own = {
        key: np.array([number(s.get(key, 0)) for s in document["states"].values()])
        for key in ("velocity", "decay")
    }
    flow = np.zeros((len(names), len(names)))
    for arrow, rate in document["transitions"].items():
        i, j = map(names.index, arrow.split(" -> "))
        flow[[j, i], i] += number(rate) * np.array([1, -1])
    amounts = document["initial"].get("amounts")
    start = [number(amounts.get(x, 0)) for x in names] if amounts else null_space(flow)[:, 0]
    start = start if amounts else start / start.sum()
    row = [number(document["observe"]["y"], **{x: int(x == seen) for x in names}) for seen in names]
    symbols = (flow - np.diag(own["decay"] + 1j * k * own["velocity"]) for k in (0, 0.7, 1.9))
    return np.array([row @ expm(t * symbol) @ start for symbol in symbols for t in TIMES[::2]])


def check_equivalent(document, one, other, is_special=False):
    """By simulation; and by `compare`, exactly or, for rounded values, to nine digits.

    At a special set, rounding may undo a cancellation, and `compare` rightly sees that.
    """
    wanted = outputs(document, one)
    np.testing.assert_allclose(outputs(document, other), wanted, atol=1e-6 * np.abs(wanted).max())
    if is_special:
        return
    text = json.dumps(document | {"bounds": {}, "measurement": {}})
    found = sidi.compare(*(case(text, params=own) for own in (one, other)), times=[1])
    difference = found.difference and [
        *map(Fraction, (found.difference.first, found.difference.second))
    ]
    assert found.equivalent or math.isclose(*difference, rel_tol=1e-6, abs_tol=1e-9)


def searched(document, reference, seed):
    """Admissible sets with the same data that a numerical search finds."""
    names, rng, wanted = list(reference), np.random.default_rng(seed), outputs(document, reference)
    ends = np.log(
        [[*map(float, map(Fraction, document["bounds"].get(x, ["1/500", 500])))] for x in names]
    ).T
    for _ in range(3):
        start = np.clip(rng.normal(0.3, 0.8, len(names)), ends[0] + 1e-3, ends[1] - 1e-3)

        def gap(x):
            return (outputs(document, dict(zip(names, np.exp(x), strict=True))) - wanted).view(
                float
            )

        found = optimize.least_squares(
            gap, start, bounds=ends, xtol=1e-14, ftol=1e-14, gtol=1e-15, max_nfev=60
        )
        if np.abs(found.fun).max() < 1e-11 * np.abs(wanted).max():
            yield dict(zip(names, np.exp(found.x), strict=True))


def is_told(values, listed, found, copies):
    """Is the set among those listed, in the quantities that they give; or is there a warning?"""
    doubts = ("not ruled", "may fix less", "special point", "Another peak")
    if any(words in warning for warning in found["warnings"] for words in doubts):
        return "warned"
    # A twin of a fit has the errors of all the estimates in it.
    own = found.get("estimates", {}).values()
    tolerance = 0.02 + min(
        4
        * max(
            (e["stderr"] / abs(e["value"]) for e in own if e["stderr"] and e["value"]), default=0
        ),
        0.1,
    )
    for copy, other in itertools.product(copies(values), listed):
        if all(
            math.isclose(evaluated(text, copy), x, rel_tol=tolerance, abs_tol=1e-4)
            for text, x in other.items()
        ):
            return "listed"
    return None


@functools.cache
def compiled(text):
    symbols = sorted((tree := sidi.to_sympy(text)).free_symbols, key=str)
    return [*map(str, symbols)], sympy.lambdify(symbols, tree, "math")


def evaluated(text, values):
    names, function = compiled(str(text))
    return float(function(*(values[name] for name in names)))


@pytest.mark.parametrize("seed", sorted({*range(FIRST, LAST), 35, 912}))
def test_listed_twins_are_equivalent_and_known_ones_are_not_missed(seed, tmp_path, record_property):
    whole = measured_model(seed)
    document = whole | {"observe": {"y": whole["observe"]["y"]}}
    chosen, counts = case(json.dumps(document)), Counter()
    reference = {name: float(value) for name, value in chosen.values.items()}
    group = Density(chosen.model).relabellings(sidi.Budget())

    def copies(values):
        actions = group.actions(group.elements())
        return [values | {x: f.at(values, float) for x, f in own.items()} for own in actions]

    solved = sidi.to_json(sidi.solve_equivalents(chosen))
    reported = sidi.to_json(sidi.report(chosen, data="density"))["analyses"]["density"]
    assert reported["equivalents"]["counts"] == solved["counts"]
    known = [solution["values"] for solution in solved["solutions"][1:]]
    plan = sidi.to_json(sidi.precision(chosen))
    planned = plan["analyses"]["density"]
    for other in (*known, *(own["set"] for own in planned["equivalents"])):
        check_equivalent(document, reference, other, reported["special_point"])
        counts["listed and checked"] += 1
    fit = sidi.estimate(case(json.dumps(whole)), recorded(tmp_path, chosen))
    fitted = sidi.to_json(fit)
    for other in fitted["equivalents"]:
        check_equivalent(document, reference | fit.fit.values, reference | other["set"])
        counts["listed and checked"] += 1
    fixed = [x for x, verdict in reported["parameters"].items() if verdict != "nonidentifiable"]
    assert set(fitted["not_identifiable"]) == reference.keys() - fixed
    sharp = {
        x: own["value"]
        for x, own in fitted["estimates"].items()
        if x in fixed and (own["stderr"] or 1) < 0.003 * abs(own["value"])
    }
    for other in (*known, *searched(document, reference, seed)):
        for found, own, others in (
            (plan, {x: reference[x] for x in fixed}, planned["equivalents"]),
            (fitted, sharp, fitted["equivalents"]),
        ):
            listed = [own, *({x: twin["values"][x] for x in own} for twin in others)]
            how = is_told(other, listed, found, copies)
            assert how
            counts[f"known and {how}"] += 1
    record_property("counts", json.dumps(counts))
