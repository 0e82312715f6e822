import numpy as np
import pytest

import sidi
from tests.models import case

LEAKY = """
states: {run: {velocity: 4, diffusion: 3}, stuck: {decay: 0.5}, trap: {}}
transitions: {run -> stuck: 1, stuck -> run: 2, stuck -> trap: 0.3}
initial: {weights: [0.7, 0.3, 0]}
parameter_sets: {A: {}}
"""


@pytest.mark.parametrize(
    ("text", "time"), [("three_state", 0.5), ("three_state", 3), (LEAKY, 2)], ids=range(3)
)
def test_histograms_match_the_densities_within_sampling_error(text, time):
    count, ends, states = 200_000, [], []
    for rows in sidi.simulate_tracks(case(text), particles=count, duration=time, seed=1).tracks:
        last = np.cumsum(rows.lengths) - 1
        last = last[rows.t[last] == time]
        ends.append(rows.x[last])
        states.append(rows.state[last])
    ends, states = np.concatenate(ends), np.concatenate(states)
    found = sidi.simulate(case(text), times=[time], dx=0.02).densities
    edges = np.linspace(-12, 20, 17)
    for i, density in enumerate(found.states.values()):
        expected = count * np.diff(np.interp(edges, found.x + 0.01, np.cumsum(density[0]) * 0.02))
        seen = np.histogram(ends[states == i], edges)[0]
        assert np.abs((seen - expected) / np.sqrt(expected + 1)).max() < 4.5


def test_rows_are_straight_between_switches_and_seeded():
    def rows(seed):
        (chunk,) = sidi.simulate_tracks(
            case("three_state"), particles=50, duration=9, seed=seed
        ).tracks
        return chunk

    found = rows(3)
    inside = np.diff(found.track) == 0
    slopes = (np.diff(found.x) / np.diff(found.t))[inside]
    np.testing.assert_allclose(slopes, np.array([20, -15, 0])[found.state[:-1][inside]], atol=1e-8)
    assert set(found.t[:-1][~inside]) == {9}
    assert np.array_equal(found.x, rows(3).x)
    assert found.x[0] != rows(4).x[0]
