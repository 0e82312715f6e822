"""Families of ordinary models, at any size, with seeded values."""

import random
import re

_LINKS = {
    "full": lambda i, j: True,
    "chain": lambda i, j: abs(i - j) == 1,
    "star": lambda i, j: 1 in (i, j),
}
STATIONARY = "initial: {weights: stationary}"
DOSED = "initial: {weights: {s1: 1}}\nobserve: {y: [s1]}"
RECEPTOR = """
states: {O2: {velocity: 1}, O1: {velocity: 1}, C2: {}, C1: {}, C0: {}}
transitions: {C1 -> O1: b1, O1 -> C1: a1, C2 -> O2: b2, O2 -> C2: a2, C0 -> C1: 2*k1*c,
  C1 -> C0: m1, C1 -> C2: k2*c, C2 -> C1: 2*m2, O1 -> O2: k3*c, O2 -> O1: m3}
detailed_balance: true
initial: {weights: stationary}
known: [c]
parameter_sets:
  A: {b1: 15, a1: 3000, b2: 15000, a2: 500, k1: 5e7, m1: 2000, k2: 5e8, m2: 2000, k3: 5e8, c: 1e-7}
"""


def family(size, state, rest=STATIONARY, links="full", seed=0, numbers=None):
    """`state` gives the keys of a state, with # for its number; or is a function of that number.

    `numbers` are the values to draw from; by default fractions, all different.
    """
    rng, states = random.Random(seed), range(1, size + 1)
    keys = (state(i) if callable(state) else state.replace("#", str(i)) for i in states)
    linked = _LINKS.get(links, links)
    rates = [f"s{i} -> s{j}: k{i}_{j}" for i in states for j in states if i != j and linked(i, j)]
    text = (
        f"states: {{{', '.join(f's{i}: {{{own}}}' for i, own in enumerate(keys, 1))}}}\n"
        f"transitions: {{{', '.join(rates)}}}\n{rest}\n"
    )
    names = list(dict.fromkeys(re.findall(r"\b(?:k\d+_\d+|[vDb]\d*|g)\b", text)))
    values = [f"{top}/29" for top in rng.sample(range(3, 150), len(names))]
    motions = iter(rng.sample(range(1, 2 * size + 3), 2 * size + 2))
    if numbers:
        values = [next(motions) if x[0] in "vD" else rng.choice(numbers) for x in names]
    pairs = ", ".join(f"{name}: {value}" for name, value in zip(names, values, strict=True))
    return f"{text}parameter_sets: {{A: {{{pairs}}}}}\n"


def even(size):
    return f"initial: {{weights: [{', '.join([f'1/{size}'] * size)}]}}"


def leak(i):
    return "decay: b" * (i == 1)


LADDER = {
    "bleach_full5": family(5, "velocity: v#, decay: b"),
    "shared_diffusion_full5": family(5, "velocity: v#, diffusion: D"),
    **{f"diffusion_full{n}": family(n, "diffusion: D#") for n in (4, 5)},
    **{f"diffusion_chain{n}": family(n, "diffusion: D#", links="chain") for n in (6, 10)},
    **{f"decays_full{n}": family(n, "velocity: v#, decay: b#", even(n)) for n in (4, 5)},
    "one_seen_gain4": family(4, "velocity: v#", STATIONARY + "\nobserve: {y: g*s1}"),
    "one_seen_full5": family(5, "velocity: v#", STATIONARY + "\nobserve: {y: s1}"),
    "catenary10": family(10, leak, DOSED, "chain"),
    "mammillary10": family(10, leak, DOSED, "star"),
    "channel_chain10": family(10, lambda i: f"velocity: {int(i > 8)}", links="chain"),
    "receptor5": RECEPTOR,
    **{f"drift_diffusion_full{n}": family(n, "velocity: v#, diffusion: D#") for n in (4, 5)},
}
