"""Seeded properties of random small models, against an independent numerical method."""

import functools
import json
import os
import random
from fractions import Fraction

import numpy as np
import pytest

import sidi
from sidi.symbolic.answers.verdicts import BEST_FIRST
from tests.models import case, random_model
from tests.symbolic import oracle


def valid_seeds():
    """Some random documents are refused, as with `stationary` on a chain that falls apart."""
    first, last, most = map(int, os.environ.get("SIDI_SEEDS", "0,12,3").split(","))
    for seed in range(first, last):
        document = random_model(seed, most)
        try:
            if case(json.dumps(document)).model.parameters:
                yield pytest.param(document, id=str(seed))
        except sidi.InputError:
            continue


models = pytest.mark.parametrize("document", list(valid_seeds()))


def analyses(document):
    return _analyses(json.dumps(document))


@functools.cache
def _analyses(text):
    report = sidi.to_json(sidi.report(case(text)))
    assert report["complete"]
    return report["analyses"]


def floats(document):
    return {name: float(Fraction(value)) for name, value in document["parameter_sets"]["A"].items()}


@models
def test_listed_sets_have_the_data_and_a_search_finds_no_other(document):
    reference = floats(document)
    for kind, analysis in analyses(document).items():
        found = analysis["equivalents"]
        listed = [solution["values"] for solution in found["solutions"]]
        assert listed[0] == reference
        for values in listed:
            wanted = oracle.data(document, reference, kind)
            np.testing.assert_allclose(oracle.data(document, values, kind), wanted, atol=1e-7)
        if found["dimension"] == 0:
            for other in oracle.search(document, reference, kind, tries=3, seed=0):
                assert min(oracle.distance(document, other, values) for values in listed) < 0.02


@models
def test_generic_verdicts_hold_at_a_random_point(document):
    rng = random.Random(1)
    point = {name: rng.uniform(0.1, 0.3 if name[0] == "a" else 2.5) for name in floats(document)}
    for kind, analysis in analyses(document).items():
        assert oracle.rank(document, point, kind) in (None, analysis["rank"])
        unique = [name for name, verdict in analysis["parameters"].items() if verdict == "global"]
        for other in oracle.search(document, point, kind, tries=2, seed=1):
            assert [other[x] for x in unique] == pytest.approx([point[x] for x in unique], abs=0.02)


@models
def test_renaming_and_reordering_states_changes_no_verdict(document):
    text = json.dumps(document)
    for old, new in zip(("s0", "s1", "s2", "s3"), ("on", "no", "λ", "off"), strict=True):
        text = text.replace(old, new)
    changed = json.loads(text)
    for key in ("states", "transitions"):
        changed[key] = dict(reversed(changed[key].items()))

    def verdicts(found):
        keys = ("verdict", "rank", "solutions", "relabellings", "parameters")
        return {
            kind: (
                [a[key] for key in keys],
                a["equivalents"]["dimension"],
                a["equivalents"]["counts"],
            )
            for kind, a in found.items()
        }

    assert verdicts(analyses(changed)) == verdicts(analyses(document))


@models
def test_trajectories_are_never_worse_than_the_total_density(document):
    document = {key: value for key, value in document.items() if key != "observe"}
    document["parameter_sets"] = {}
    found = analyses(document)
    assert all(
        analysis["combinations_generate"]
        for analysis in found.values()
        if len(document["states"]) < 4
    )
    for name, verdict in found.get("trajectories", found["density"])["parameters"].items():
        assert BEST_FIRST.index(verdict) <= BEST_FIRST.index(found["density"]["parameters"][name])
