import os

import numpy as np
import pytest

import sidi
from tests.models import case
from tests.networks import BIRTH_DEATH, ENZYME, GENE, RandomNetwork

SEEDS = range(*map(int, os.environ.get("SIDI_SEEDS", "0,10").split(",")[:2]))
LOST = "nonidentifiable"


def analysis(text, data="trajectories", **options):
    found = sidi.to_json(sidi.report(case(text), data=data, **options))
    assert found["complete"], found
    return found["analyses"][data]


def network(reactions, amounts, more=""):
    return f"reactions: {{{reactions}}}\ninitial: {{amounts: {{{amounts}}}}}\n{more}"


@pytest.mark.parametrize(
    ("text", "means", "counts"),
    [
        (BIRTH_DEATH, 1, 2),
        (GENE, 3, 4),
        (ENZYME, 3, 3),
        (ENZYME.replace("S: 3", "S: 1"), 3, 2),
        (network("2 A -> B: k, A -> 0: g", "A: 1"), 2, 1),
        (network("2 A -> B: k, A -> 0: g", "A: 2"), 2, 2),
        (network("A -> 2 B: k1, A -> B + C: k2, A -> 2 C: k3", "A: 20"), 2, 3),
        (network("A -> B: k1, A + C -> B + C: k2", "A: 900, C: 4"), 1, 1),
        (network("A -> B: k, 30 B -> C: g", "A: 1000"), 2, 2),
        (network("A -> B: k, B -> C: g", "A: 50", "observe: {y: A}"), 1, 1),
        (network("S -> P: {rate: v*S/(K + S)}", "S: 1"), 2, 1),
        (network("S -> P: {rate: v*S/(K + S)}", "S: 2"), 2, 2),
        (network("0 -> X: a, X -> 0: d", "X: 0", "observe: {y: s*X}"), 2, 3),
    ],
)
def test_the_ranks_of_means_and_of_counts(text, means, counts):
    found = sidi.to_json(sidi.report(case(text), level="local"))["analyses"]
    assert (found["density"]["rank"], found["trajectories"]["rank"]) == (means, counts)


def test_one_waiting_time_gives_a_sum_and_a_product():
    found = analysis(ENZYME.replace("S: 3", "S: 1"))
    assert {*found["combinations"]} == {"k1*k2", "k1 + km + k2"}
    assert found["combinations_generate"] and found["equivalents"]["dimension"] == 1


def test_two_hidden_steps_swap():
    sets = "observe: {y: C}\nparameter_sets: {A: {a: 1, b: 3}}"
    found = analysis(network("A -> B: a, B -> C: b", "A: 12", sets))
    assert found["parameters"] == {"a": "local", "b": "local"}
    assert [s["exact"] for s in found["equivalents"]["solutions"]][1:] == [{"a": "3", "b": "1"}]


def test_a_gene_with_two_hidden_steps_has_a_proof_though_its_counts_have_no_end():
    steps = "G1 -> G2: a, G2 -> G3: b, G3 -> G1 + M: c, M -> 0: g"
    found = analysis(network(steps, "G1: 1", "observe: {y: M}"))
    assert (found["solutions"], found["parameters"]["g"]) == (6, "global")
    both_ways = steps.replace("G1 -> G2: a", "G1 <-> G2: [a, z]")
    assert analysis(network(both_ways, "G1: 1", "observe: {y: M}"), level="local")["rank"] == 4


def test_a_lack_of_rank_without_a_proof_is_not_settled(cli):
    """B comes as a Poisson process, so the rank is 2. But A is hidden, and has no bound."""
    text = network("0 -> A: k1, A -> B: k2, A -> 0: k3", "A: 0", "observe: {y: B}")
    found = cli("report", "-", "--json", stdin=text)
    assert found.code == 3 and [*found.json["analyses"]] == ["density"]
    assert "k1, k2, k3, and sidi has no proof" in found.json["skipped"]["trajectories"]


def test_a_twin_without_a_proof_leaves_what_is_unique():
    text = network("0 -> A: k, A -> B: a, B -> C: b", "A: 0", "observe: {y: C}")
    found = sidi.to_json(sidi.report(case(text), data="trajectories"))["analyses"]["trajectories"]
    assert found["parameters"] == {"k": "global", "a": "at_least_local", "b": "at_least_local"}
    assert "no proof" in found["reason"]


def test_unknown_starts_are_large_counts():
    found = analysis("reactions: {E + S -> E + P: k, S -> 0: g}\nobserve: {s: S, p: P}")
    assert found["parameters"] == {"k": LOST, "g": "global"}
    assert found["starts"] == {"E(0)": LOST, "S(0)": "global", "P(0)": "global"}


def test_sets_without_their_starts_may_take_any():
    text = "reactions: {E + S -> E + P: k, S -> 0: g}\nobserve: {s: S, p: P}\n"
    text += "parameter_sets: {A: {k: 1, g: 1}, B: {k: 2, g: 1}, C: {k: 1, g: 2}}"
    model = sidi.loads(text)
    pairs = ((sidi.choose(model), sidi.choose(model, name)) for name in "BC")
    assert [sidi.compare(*pair, data="trajectories").equivalent for pair in pairs] == [True, False]


def test_reactions_that_no_output_feels_are_left_aside():
    text = network("0 -> A: s, A <-> B: [a, b]", "A: 5000", "observe: total")
    assert analysis(text)["parameters"] == {"s": "global", "a": LOST, "b": LOST}


def test_a_hill_term_gets_local_verdicts():
    text = network("0 -> X: {rate: v*K^n/(K^n + X^n)}, X -> 0: g*c", "X: 0")
    found = analysis(text, level="local")
    assert [x for x, own in found["parameters"].items() if own == LOST] == ["g", "c"]


def test_a_rate_of_0_hides_what_it_leads_to():
    sets = "parameter_sets: {A: {a: 0, b: 1, g: 2}, B: {a: 0, b: 5, g: 2}}"
    text = network("A -> B: a, B -> 0: b, A -> 0: g", "A: 5000", sets)
    assert analysis(text)["equivalents"]["free"] == ["b"]
    assert sidi.compare(case(text, "A"), case(text, "B"), data="trajectories").equivalent


@pytest.mark.parametrize(
    ("text", "means", "counts"),
    [
        (BIRTH_DEATH, True, False),
        (ENZYME.replace("S: 3", "S: 1"), False, True),
        (ENZYME, False, False),
    ],
)
def test_compare(text, means, counts):
    pair = case(text, "A"), case(text, "B")
    assert [sidi.compare(*pair, data=x).equivalent for x in ("density", "trajectories")] == [
        means,
        counts,
    ]


def test_two_networks_with_other_hidden_species_are_compared():
    sets = "observe: {y: M}\nparameter_sets: {A: {g: 1}}"
    one = network("On -> On + M: 3, M -> 0: g", "On: 1", sets)
    two = network("U <-> V: [1, 2], U -> U + M: 3, V -> V + M: RATE, M -> 0: g", "U: 1", sets)
    answers = [
        sidi.compare(case(one), case(two.replace("RATE", r)), data="trajectories") for r in "34"
    ]
    assert [own.equivalent for own in answers] == [True, False]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("reactions: {A -> B: k}\ninitial:\n  amounts:\n    B: 1\n    A: 2.5", 5, "no whole count"),
        (
            "reactions:\n  0 -> A: {rate: 2 - 3*A/4}\ninitial: {amounts: [0]}",
            2,
            "negative at A = 3",
        ),
        (
            "reactions:\n  A -> B: {rate: a*A - b*B}\ninitial: {amounts: [2, 0]}\n"
            "parameter_sets: {A: {a: 1, b: 3}}",
            2,
            "negative",
        ),
        ("reactions:\n  A -> 0: k*exp(-t)\ninitial: {amounts: [2]}", 2, "varies in time"),
    ],
)
def test_what_cannot_be_counted_is_named_and_leaves_the_rate_equations(cli, text, line, words):
    error = cli("report", "-", "--data=trajectories", "--json", stdin=text).json["error"]
    assert error["line"] == line and words in error["message"]
    both = cli("report", "-", "--json", "--level=local", stdin=text)
    assert both.code == 0 and f"line {line}" in both.json["skipped"]["trajectories"]


@pytest.mark.parametrize("seed", SEEDS)
def test_random_networks_agree_with_the_master_equation(seed):
    own = RandomNetwork(seed)
    found = sidi.report(case(own.text), data="trajectories", budget=sidi.Budget(20))
    least, most = own.information_ranks()
    if found.undecided:
        assert least < len(own.values), "a full rank needs no proof"
        pytest.skip("a lack of rank without a proof")
    (findings,) = found.findings.values()
    assert least <= findings.analysis.rank <= most
    records = own.records()
    twins = [[s.values[x] for x in own.values] for s in findings.equivalents.solutions]
    for twin in twins:
        assert np.allclose(
            own.log_likelihoods(records, twin), own.log_likelihoods(records, twins[0]), atol=1e-7
        )
