"""The Fourier method beside the paper's scheme, and the particles beside a plain loop."""

import random

import numpy as np

import sidi
from sidi.simulation.grid import choose_grid
from sidi.simulation.numeric import numeric
from sidi.simulation.particles import Tracks
from sidi.simulation.spectral import spectral
from sidi.simulation.upwind import upwind
from tests.benchmarks.measure import SIDI, best_of, command, seconds, table


def plain_loop(model, particles, duration):
    """The same rows, one event at a time, with Python's own random numbers."""
    states, rng = range(len(model.states)), random.Random(0)
    rates, velocity = (-model.diagonal(0)).tolist(), (-model.diagonal(1)).tolist()
    jumps = [[model.operator[0][j, i].item() * (i != j) for j in states] for i in states]
    weights, rows = model.weights.tolist(), []
    for track in range(particles):
        t, x, (state,) = 0.0, rng.gauss(0, 12.5**0.5), rng.choices(states, weights)
        rows.append((track, t, x, state))
        while t < duration:
            later = min(t + rng.expovariate(rates[state]), duration)
            t, x = later, x + velocity[state] * (later - t)
            if t < duration:
                (state,) = rng.choices(states, jumps[state])
            rows.append((track, t, x, state))
    return rows


def main(folder):
    path = folder / "model.yaml"
    path.write_text(sidi.example("three_state"), encoding="utf-8")
    options = ["--data", "trajectories", "--particles", "1000000", "--format", "csv"]
    took, peak = command([*SIDI, "simulate", str(path), *options], 1)  # before this process grows
    case = sidi.choose(sidi.loads(sidi.example("three_state")))
    model = numeric(case.model, case.model.experiments[0], case.values)
    grid, times = choose_grid([model], 0.5, (-40, 40), 0.01), np.array([0.5])
    pairs = {
        "spectral, against upwind (dx = 0.01, L = 40, T = 0.5)": (
            lambda: spectral(model, grid, times),
            lambda: upwind(model, grid, times),
        ),
        "200,000 particles to t = 20, against a Python loop": (
            lambda: sum(len(rows.t) for rows in Tracks(model, 200_000, 20, 0)),
            lambda: plain_loop(model, 200_000, 20),
        ),
    }

    def row(title):
        ours, other = (best_of(function, 9) for function in pairs[title])
        return [title, seconds(ours), seconds(other), f"{other / ours:.0f}"]

    table("Simulation", ["task", "sidi", "other", "ratio"], map(row, pairs))
    print(f"\nA million tracks to t = 20, written as CSV: {seconds(took)}, {peak:.0f} MB.")
