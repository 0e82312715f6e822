import pytest

import sidi
from tests import networks
from tests.models import case


def test_what_makes_the_papers_model_unique():
    found = sidi.design(case("three_state"))
    unique = {option.description: option.unique for option in found.options}
    for description in (
        "two starts: in state 1, and in state 3",
        "observe state 3 alone",
        "track particles",
    ):
        assert unique[description] == "almost_all"
    assert (found.current.unique, unique["start in state 1"], unique["measure v1"]) == ("no",) * 3
    best = [option.changes for option in found.options if option.unique == "almost_all"]
    assert best == sorted(best) == [option.changes for option in found.options[: len(best)]]

    rank = list(unique).index("two starts: in state 1, and in state 3") + 1
    printed = sidi.report(case(found.model_file(rank)), data="density")
    assert printed.findings["density"].analysis.verdict == "global"


def test_unique_at_this_set_only():
    found = sidi.design(case("three_state", ic="4/5,1/10,1/10"))
    assert (found.current.unique, found.current.findings.analysis.solutions) == ("this_set", 4)


def test_steps_are_combined_where_no_single_one_is_enough():
    text = (
        "states: {u: {velocity: a + b, decay: c*d*e}}\nparameter_sets: "
        "{A: {a: 1, b: 2, c: 3, d: 4, e: 5}}"
    )
    best = sidi.design(case(text)).options[0]
    assert (best.unique, best.changes, best.description) == ("almost_all", 3, "measure a, c, d")


def test_an_option_that_is_declined_gives_its_own_reason():
    text = (
        "states: {1: {decay: k}, 2: {decay: k}}\nobserve: {y: [1]}\n"
        "initial: {weights: arbitrary, profile: uniform}"
    )
    reason = sidi.design(case(text)).unsettled
    assert "'also observe state 2'" in reason
    assert "not cyclic" in reason
    assert "--time-limit" not in reason


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (networks.GENE, {"count single molecules", "also measure the variance of M"}),
        (
            networks.BINDING.replace("total: 5", "total: 1"),
            {"add an experiment with 10 times as much F"},
        ),
    ],
)
def test_advice_on_a_network_gives_a_unique_answer_when_it_is_followed(text, advice):
    found = sidi.design(case(text))
    ranks = {option.description: k for k, option in enumerate(found.options, 1)}
    assert found.current.unique == "no"
    for rank in (ranks[own] for own in advice):
        data = found.options[rank - 1].data
        after = sidi.report(case(found.model_file(rank)), data=data, require="global")
        assert after.met and found.options[rank - 1].unique == "almost_all"


def test_no_variance_is_advised_where_the_moments_do_not_close():
    assert all(own.kind != "variance" for own in sidi.design(case(networks.ENZYME)).options)
