"""Rules that decide a verdict only in rare models, or after bad luck."""

import random

import pytest
from flint import fmpq

import sidi
from sidi.algebra.conjugate_points import Point
from sidi.inference.equivalent_sets import _may_hide_real_sets
from sidi.symbolic.answers import verdicts
from sidi.symbolic.answers.equivalents import Request, find_equivalents
from sidi.symbolic.answers.findings import invariants
from sidi.symbolic.data.jacobian import Jacobian
from sidi.symbolic.solvers.solver import Sample
from tests.models import REFERENCE, case


def locally(text):
    data = invariants(case(text).model, None)
    return data, verdicts.local_analysis(data, Jacobian(data, random.Random(0)), {})


def test_two_random_points_must_agree(monkeypatch):
    data, local = locally("identifiable: [a^2]")
    own = {"a": fmpq(3)}
    points = [Point.rational(own), Point.rational({"a": fmpq(-3)})]
    draws = iter([Sample(own, points, 2), Sample(own, points[:1], 1)])
    monkeypatch.setattr(verdicts, "samples", lambda *_: iter([(next(draws), "by hand")]))
    with pytest.raises(sidi.Unsettled, match="different verdicts"):
        list(verdicts.global_analyses(data, local, {}, sidi.Budget()))


def test_several_solutions_make_a_model_local_whatever_its_parameters_are():
    data, local = locally("identifiable: [a]")
    sample = Sample({"a": fmpq(3)}, [Point.rational({"a": fmpq(3)})], 2)
    found = verdicts._judged(data, local, {}, sample, sidi.Budget())
    assert (found.parameters, found.verdict) == ({"a": "global"}, "local")


def test_a_time_reversal_proves_local_just_what_it_changes():
    data, local = locally(REFERENCE["four_state_stationary"])
    found = verdicts.with_mirror_image(data, local, {}, sidi.Budget()).parameters
    assert found == {x: "local" if x[0] == "q" else "at_least_local" for x in found}


@pytest.mark.parametrize("hides", [True, False])
def test_a_family_that_meets_a_slice_in_complex_points_may_be_real_elsewhere(hides):
    model = case("identifiable: [a^3*b]").model
    data, values, cut = invariants(model, None), {"a": fmpq(2), "b": fmpq(3)}, {"b": fmpq(3)}
    found = find_equivalents(data, values, Request(cut, True), sidi.Budget())
    assert (found.counts.complex, found.counts.real) == (3, 1)
    shown = model.functions[0] if hides else model.ring["a"]  # the second tells the three apart
    assert _may_hide_real_sets(data, {"f": shown}, values, found, cut, sidi.Budget()) == hides
