"""Seeded models with poles, signs, bounds and zeros, against `brute_force`."""

import json
import os

import numpy as np
import pytest

import sidi
from tests.models import case
from tests.symbolic import brute_force


def seeds():
    """Documents are refused if, say, a zero in the set is a divisor."""
    first, last, *_ = map(int, os.environ.get("SIDI_SEEDS", "0,40").split(","))
    for seed in range(first, last):
        try:
            case(json.dumps(brute_force.awkward_model(seed)))
        except sidi.InputError:
            continue
        yield seed


@pytest.mark.parametrize("seed", list(seeds()))
def test_against_brute_force(seed):
    document = brute_force.awkward_model(seed)
    own, reading = case(json.dumps(document)), brute_force.Reading(document)
    generic = document | {"bounds": {}}
    generic = case(json.dumps(generic), params=brute_force.generic_values(document, seed))
    for kind, found in sidi.report(own, budget=sidi.Budget(120)).findings.items():
        analysis, equivalents = found.analysis, found.equivalents
        assert equivalents.complete
        assert reading.symmetry_count() in (None, analysis.relabellings)
        dimension, solutions = brute_force.solutions(own, kind, reading.names)
        assert equivalents.dimension == dimension
        if dimension == 0:
            check_list(reading, solutions, equivalents)
        if not analysis.measure and reading.symmetry_count():
            check_claims(reading, generic, kind, analysis)


def check_list(reading, solutions, equivalents):
    listed = [
        np.array([s.values[x] for x in reading.names], complex) for s in equivalents.solutions
    ]
    assert all(any(np.allclose(x, other) for other in solutions) for x in listed)
    assert all(map(reading.is_admissible, listed))
    classes = reading.classes(solutions)
    admissible = [copies for copies in classes if any(map(reading.is_admissible, copies))]
    assert len(reading.classes(listed)) == len(admissible)
    if reading.symmetry_count():  # else a permuted table need not be a relabelled copy
        real = sum(np.abs(copies[0].imag).max() < 1e-12 for copies in classes)
        counts = equivalents.counts
        assert (counts.complex, counts.real, len(listed)) == (len(classes), real, len(admissible))


def check_claims(reading, generic, kind, analysis):
    """Each solution has one copy in which all that is claimed together is as in the reference."""
    classes = reading.classes(brute_force.solutions(generic, kind, reading.names)[1])
    reference = np.array([float(generic.values[name]) for name in reading.names])
    assert analysis.solutions == len(classes)

    def hold_together(texts):
        f = reading.function(map(sidi.to_sympy, texts))
        return all(any(np.allclose(f(x), f(reference), 1e-9, 0) for x in c) for c in classes)

    assert hold_together(analysis.combinations)
    assert hold_together(analysis.fixed_together)
    for name, verdict in analysis.parameters.items():
        assert hold_together([name]) == verdict.startswith("global")
        assert hold_together([*analysis.fixed_together, name]) == (name in analysis.fixed_together)
