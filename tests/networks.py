"""Networks for tests and benchmarks, and a master equation that shares no code with sidi."""

import math
import random
from collections import Counter

import numpy as np
import yaml
from scipy import sparse

BIRTH_DEATH = """
reactions: {X -> 2 X: b, X -> 0: d}
initial: {amounts: {X: 10}}
parameter_sets: {A: {b: 1, d: 0.8}, B: {b: 2, d: 1.8}}
"""
ENZYME = """
reactions: {E + S <-> C: [k1, km], C -> E + P: k2}
initial: {amounts: {E: 1, S: 3}}
observe: {y: P}
parameter_sets: {A: {k1: 2, km: 1, k2: 0.5}, B: {k1: 1, km: 1.5, k2: 1}}
"""
GENE = """
reactions: {Off <-> On: [a, b], On -> On + M: r, M -> 0: g}
initial: {amounts: {Off: 1}}
observe: {y: M}
parameter_sets: {A: {a: 0.2, b: 0.5, r: 10, g: 1}}
"""
BINDING = """
states: {F: {diffusion: D}}
reactions: {F + S <-> B: [k_on, k_off]}
label: [F, B]
initial: {amounts: steady, from: {F: total, S: sites}}
experiments:
  - {name: low, parameters: {total: 1}}
  - {name: high, parameters: {total: 5}}
parameter_sets: {A: {D: 2, k_on: 1, k_off: 1, sites: 1.5}}
"""
_REACH = 22  # jumps from the start, at which the master equation is cut


class RandomNetwork:
    """Two or three species, some of them hidden, and up to five reactions of mass action."""

    def __init__(self, seed):
        rng = self.rng = random.Random(seed)
        self.species = "ABC"[: rng.choice([2, 3, 3])]
        self.reactions, count = [], rng.randint(2, 5)
        while len(self.reactions) < count:
            sides = [
                Counter(rng.choices(self.species, k=rng.choice([0, 1, 1, 1, 2]))) for _ in "ab"
            ]
            if sides[0] != sides[1] and sides not in self.reactions:
                self.reactions.append(sides)
        self.start = tuple(rng.choice([0, 0, 1, 1, 2, 3]) for _ in self.species)
        self.seen = sorted(rng.sample(self.species, rng.randint(1, len(self.species))))
        self.values = {f"k{k}": rng.randint(30, 90) / 100 for k in range(count)}

    @property
    def text(self):
        def side(own):
            return " + ".join(f"{n} {x}" for x, n in own.items()) or "0"

        arrows = (" -> ".join(map(side, own)) for own in self.reactions)
        keys = {
            "states": {x: {} for x in self.species},
            "reactions": dict(zip(arrows, self.values, strict=True)),
            "initial": {"amounts": [*self.start]},
            "observe": {x: x for x in self.seen},
            "parameter_sets": {"A": self.values},
        }
        return yaml.safe_dump(keys, sort_keys=False)

    def _moves(self, state):
        counts = dict(zip(self.species, state, strict=True))
        for k, (takes, gives) in enumerate(self.reactions):
            if ways := math.prod(math.perm(counts[x], n) for x, n in takes.items()):
                after = tuple(counts[x] - takes[x] + gives[x] for x in self.species)
                yield k, ways, after, tuple(gives[x] - takes[x] for x in self.seen)

    def records(self, count=14):
        """Short records that can happen: the jumps that are seen, each after a waiting time."""
        found = []
        for _ in range(count):
            state, steps = self.start, []
            for _ in range(self.rng.randint(1, 6)):
                if moves := [*self._moves(state)]:
                    _, _, state, shown = self.rng.choice(moves)
                    steps += [(self.rng.uniform(0.01, 0.1), shown)] * any(shown)
            found.append([*steps, (self.rng.uniform(0.02, 0.3), None)])
        return found

    def log_likelihoods(self, records, rates):
        """By the forward equations of the hidden counts, between the jumps that are seen."""
        depth, entries = {self.start: 0}, []
        for state in (queue := [self.start]):
            for k, ways, after, shown in self._moves(state):
                entries.append((None, state, state, -ways * rates[k]))
                if after in depth or depth[state] < _REACH:
                    queue += [after] * (after not in depth)
                    depth.setdefault(after, depth[state] + 1)
                    entries.append((shown if any(shown) else None, after, state, ways * rates[k]))
        index, parts = {state: i for i, state in enumerate(depth)}, {}
        for shown in {None, *(own[0] for own in entries)}:
            own = [(x, index[a], index[b]) for key, a, b, x in entries if key == shown] or [
                (0, 0, 0)
            ]
            values, *where = zip(*own, strict=True)
            parts[shown] = sparse.csr_array((values, where), (len(index),) * 2, dtype=complex)
        found, fastest = [], abs(parts[None].diagonal()).max()
        for record in records:
            p = np.eye(len(index), 1, dtype=complex)[:, 0]
            for wait, shown in record:
                for _ in range(steps := int(wait * fastest / 3) + 1):
                    term = p
                    for k in range(1, 32):
                        term = parts[None] @ term * (wait / steps / k)
                        p = p + term
                p = parts[shown] @ p if shown else p
            found.append(np.log(p.sum()))
        return np.array(found)

    def information_ranks(self):
        """The least and the largest rank that the scores of some records leave open, in floats."""
        records, rates = self.records(40), np.array([*self.values.values()], dtype=complex)
        steps = 1e-30j * np.eye(len(rates))
        scores = np.array([self.log_likelihoods(records, rates + h).imag / 1e-30 for h in steps])
        sizes = np.linalg.svd(scores, compute_uv=False)
        return int(sum(sizes > 1e-6)), int(sum(sizes > 1e-10))


SCRATCH = """
equations: {u: D*u_xx + r*u*(1 - u/K)}
initial: {amounts: [0.3], profile: step(abs(x) - 200)}
observe: {cells: u}
measurement:
  density: {times: [6, 12, 24, 36, 48], x: {from: -600, to: 600, count: 25}, noise: s}
parameter_sets: {A: {D: 300, r: 0.06, K: 1, s: 0.03}}
"""
# Ablowitz and Zeppetella (1979), Bulletin of Mathematical Biology 41, 835-840: an exact wave.
WAVE = """
equations: {u: D*u_xx + r*u*(1 - u)}
initial: {profile: 1/(1 + exp(x))^2}
parameter_sets: {A: {D: 1, r: 6}}
"""


def wave_error(dx, end=1.0):
    """The largest true error of the wave, and sidi's estimate of it."""
    import sidi

    chosen = sidi.choose(sidi.loads(WAVE))
    found = sidi.simulate(chosen, times=[end], dx=dx, domain=(-30, 30)).densities
    right = 1 / (1 + np.exp(found.x - 5 * end)) ** 2
    return abs(found.outputs["N"][0] - right).max(), found.error_bound[0]


def front_speed(early, late):
    """That of a front from a step, over 2 sqrt(r D), without Bramson's logarithmic delay."""
    import sidi

    text = WAVE.replace("1/(1 + exp(x))^2", "step(-x)").replace("D: 1, r: 6", "D: 2, r: 0.5")
    found = sidi.simulate(sidi.choose(sidi.loads(text)), times=[early, late]).densities
    first, last = (np.interp(-0.5, -u, found.x) for u in found.outputs["N"])
    speeds = last - first, last - first + 3 * math.log(late / early)
    return [own / (late - early) / 2 for own in speeds]
