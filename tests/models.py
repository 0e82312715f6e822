"""Models for tests and benchmarks, written as text."""

import random
from fractions import Fraction

import sidi

PAPER_RATES = (
    "v1: 20, v2: -15, lambda1: 1, lambda2: 1/2, lambda3: 3/10, p12: 1/5, p21: 3/10, p31: 7/10"
)


def paper(start="initial: {weights: [a1, a2, 1 - a1 - a2]}", v3="v3", more=""):
    """The paper's model and set A, with another start or other keys."""
    values = PAPER_RATES + ", v3: 0" * (v3 == "v3") + ", a1: 1/3, a2: 1/3" * ("a1" in start)
    return f"""
states:
  1: {{velocity: v1, rate: lambda1, jumps: {{2: p12, 3: 1 - p12}}}}
  2: {{velocity: v2, rate: lambda2, jumps: {{1: p21, 3: 1 - p21}}}}
  3: {{velocity: {v3}, rate: lambda3, jumps: {{1: p31, 2: 1 - p31}}}}
{start}
{more}
parameter_sets:
  A: {{{values}}}
"""


def network(velocities, rates, weights, start=None):
    """States 1..n. `rates[i][j]` is None where there is no switch; a velocity in quotes is known.

    `weights` are the values of unknown weights, unless `start` gives the key's text.
    """
    size, values, lines = len(velocities), {}, ["states:"]
    for i, v in enumerate(velocities, 1):
        lines.append(f"  {i}: {{velocity: {v if isinstance(v, str) else f'v{i}'}}}")
        values |= {} if isinstance(v, str) else {f"v{i}": v}
    lines.append("transitions:")
    for i, row in enumerate(rates, 1):
        for j, rate in enumerate(row, 1):
            if i != j and rate is not None:
                lines.append(f"  {i} -> {j}: q{i}_{j}")
                values[f"q{i}_{j}"] = rate
    if start is None:
        names = [f"a{i}" for i in range(1, size)]
        start = f"[{', '.join(names)}, 1 - {' - '.join(names)}]"
        values |= dict(zip(names, weights, strict=False))
    written = ", ".join(f"{name}: {value}" for name, value in values.items())
    return "\n".join(
        [*lines, f"initial: {{weights: {start}}}", f"parameter_sets: {{A: {{{written}}}}}", ""]
    )


def random_network(size, seed, start=None, keep=lambda i, j: True):
    rng = random.Random(seed)
    velocities = [Fraction(v, 4) for v in rng.sample(range(-3 * size, 3 * size + 1), size)]
    rates = [
        [Fraction(rng.randint(10, 99), 50) if keep(i, j) else None for j in range(size)]
        for i in range(size)
    ]
    shares = [rng.randint(5, 30) for _ in range(size)]
    return network(velocities, rates, [Fraction(share, sum(shares)) for share in shares], start)


def _scaled(velocities, rates, shares, start=None):
    """Velocities in quarters, rates in fiftieths, and weights in proportion to `shares`."""
    return network(
        [v if isinstance(v, str) else Fraction(v, 4) for v in velocities],
        [[rate and Fraction(rate, 50) for rate in row] for row in rates],
        [Fraction(share, sum(shares)) for share in shares],
        start,
    )


_ = None
_FOUR = (
    [-5, 2, 4, 5],
    [[_, 42, 47, 19], [94, _, 67, 48], [69, 97, _, 60], [60, 25, 43, _]],
    [25, 21, 12, 13],
)

# The models whose verdicts and counts are known from independent computations.
REFERENCE = {
    "three_state": sidi.example("three_state"),
    "equal_velocities": sidi.example("equal_velocities"),
    "cell_cycle": sidi.example("cell_cycle"),
    "stationary_start": paper("initial: {weights: stationary}"),
    "paused_only": paper(v3="0", more="observe: {paused: [3]}"),
    "two_experiments": paper(
        "experiments: [{initial: {weights: {1: 1}}}, {initial: {weights: {3: 1}}}]"
    ),
    "four_state": _scaled(*_FOUR),
    "four_state_stationary": _scaled(*_FOUR, "stationary"),
    "five_state": _scaled(
        [-2, -8, 1, 4, 7],
        [
            [_, 97, 28, 98, 57],
            [40, _, 24, 53, 69],
            [55, 45, _, 60, 43],
            [54, 39, 36, _, 55],
            [50, 38, 49, 75, _],
        ],
        [10, 12, 5, 6, 30],
    ),
    "six_state": _scaled(
        [4, -1, 7, -4, -2, -5],
        [
            [_, 40, 91, 38, 11, 47],
            [48, _, 52, 95, 28, 87],
            [49, 12, _, 38, 87, 42],
            [12, 29, 87, _, 95, 90],
            [13, 69, 68, 86, _, 90],
            [47, 38, 49, 56, 43, _],
        ],
        [19, 5, 18, 26, 27, 13],
    ),
    "six_state_chain": random_network(6, 0, keep=lambda i, j: abs(i - j) == 1),
    "four_state_two_paused": _scaled(
        [-1, 2, "0", "0"],
        [[_, 70, 90, 84], [18, _, 87, 11], [70, 43, _, 80], [39, 34, 70, _]],
        [22, 9, 16, 24],
    ),
    "neurofilament": """
states: {ra: {velocity: v_a}, rr: {velocity: v_r}, pa: {}, pr: {}, oa: {}, or: {}}
transitions: {ra -> pa: g10, rr -> pr: g10, pa -> ra: g01, pr -> rr: g01,
              pa -> oa: g_off, pr -> or: g_off, oa -> pa: g_on, or -> pr: g_on,
              pa -> pr: g_ar, oa -> or: g_ar, pr -> pa: g_ra, or -> oa: g_ra}
initial: {weights: stationary}
bounds: {v_a: [0, null], v_r: [null, 0]}
parameter_sets:
  A: {v_a: 0.6, v_r: -0.4, g10: 0.1, g01: 0.05, g_off: 0.004, g_on: 2e-4, g_ar: 4e-6, g_ra: 1e-5}
""",
    "binding": """
states: {free: {diffusion: D}, bound: {}}
transitions: {free -> bound: k_on, bound -> free: k_off}
initial: {weights: [a, 1 - a]}
parameter_sets: {A: {D: 3, k_on: 0.5, k_off: 0.2, a: 0.4}}
""",
    "mammillary": """
states: {1: {decay: a01}, 2: {}, 3: {}}
transitions: {1 -> 2: a21, 2 -> 1: a12, 1 -> 3: a31, 3 -> 1: a13}
observe: {y: [1]}
initial: {weights: {1: 1}, profile: uniform}
""",
    "channel_coc": """
states: {C1: {}, C2: {}, O: {velocity: 1}}
transitions: {C1 -> O: b1, O -> C1: a1, C2 -> O: b2, O -> C2: a2}
initial: {weights: stationary}
""",
}


# Models that need more than particles on a line.
WRITTEN = {
    "dose": sidi.example("oral_dose"),
    "unknown dose": sidi.example("oral_dose")
    .replace("250", "dose")
    .replace("A: {", "A: {dose: 9, "),
    "chase": sidi.example("gene_expression"),
    "channel": sidi.example("ion_channel"),
    "infusion": """
inputs: {u: step(3 - t)}
states: {1: {decay: k10, source: u}, 2: {decay: k20}}
transitions: {1 -> 2: k12, 2 -> 1: k21}
initial: {amounts: {}}
observe: {y: [1]}
parameter_sets: {A: {k10: 0.3, k20: 0.1, k12: 0.8, k21: 0.5}}
""",
    "production": """
equations: {n: made - lost*n}
initial: {weights: arbitrary}
observe: {y: n}
parameter_sets: {A: {made: 2, lost: 1/4}}
""",
    "telegraph": """
equations: {idle: k_off*busy - k_on*idle, busy: k_on*idle - k_off*busy, m: f*k*busy - d*m}
observe: {y: m, z: busy}
experiments: [{parameters: {f: 0}, initial: {amounts: steady, parameters: {f: 1}}}]
parameter_sets: {A: {k_on: 1, k_off: 3, k: 20, d: 1/2}}
""",
    "sources in space": """
equations:
  u: Du*u_xx - vu*u_x + a*u + b*w + p
  w: Dw*w_xx - vw*w_x + c*u + d*w + q
initial: {weights: arbitrary}
observe: {y: u + w}
parameter_sets: {A: {Du: 3, Dw: 1, vu: 1, vw: -2, a: -1, b: 2, c: 1/3, d: -4, p: 1, q: 2}}
""",
    "two concentrations": """
states: {open: {signal: 1}, empty: {}, bound: {}, blocked: {}}
transitions: {empty -> bound: on*c, bound -> empty: koff, bound -> open: beta,
              open -> bound: alpha, open -> blocked: block*c, blocked -> open: unblock}
initial: {weights: stationary}
experiments: [{parameters: {c: 1}}, {parameters: {c: 30}}]
parameter_sets: {A: {on: 1, koff: 2, beta: 7, alpha: 3, block: 1/5, unblock: 11}}
""",
    "balanced ring": """
states: {1: {signal: i1}, 2: {signal: i2}, 3: {signal: i3}}
transitions: {1 -> 2: k12, 2 -> 1: k21, 2 -> 3: k23, 3 -> 2: k32, 3 -> 1: k31, 1 -> 3: k13}
detailed_balance: true
initial: {weights: stationary}
parameter_sets: {A: {i1: 0, i2: 1, i3: 2, k12: 2, k21: 1, k23: 3, k32: 7, k31: 5}}
""",
    "plane": """
equations:
  free: D*(free_xx + free_yy) - on*free + off*bound
  bound: on*free - off*bound
initial: {weights: stationary, profile: exp(-r^2)}
parameter_sets: {A: {D: 1, on: 1/2, off: 1/3}}
""",
    "functions": """
identifiable: [u + v, u^2 + v^2, w/(u + v)]
parameter_sets: {A: {u: 1, v: 3, w: 2}}
""",
}


def case(text, set_name=None, **options):
    """`text` is a model file, or a name in REFERENCE."""
    return sidi.choose(sidi.loads(REFERENCE.get(text, text)), set_name, **options)


def random_model(seed, most=3):
    """A small model that mixes the features of the file format, as a dict for YAML.

    The values are few and small, so that many sets are special points.
    """
    rng = random.Random(seed)
    size = rng.randint(2, most)
    names, values = [f"s{i}" for i in range(size)], {}

    def parameter(name, options):
        values.setdefault(name, rng.choice(options))
        return name

    rates = ["1", "2", "3", "1/2", "3/2", "2/3", "5/4", "7/3", "4/5", "0"]
    states, transitions = {}, {}
    for i, name in enumerate(names):
        speed = ["-2", "-1", "1", "3", "1/2", "0"]
        kind = rng.choice("ooooo0td")
        states[name] = {
            "o": lambda i=i, speed=speed: {"velocity": parameter(f"v{i}", speed)},
            "0": dict,
            "t": lambda speed=speed: {"velocity": parameter("v0", speed)},
            "d": lambda i=i: {"diffusion": parameter(f"D{i}", rates)},
        }[kind]()
        if rng.random() < 0.12:
            states[name]["decay"] = parameter(f"d{i}", rates)
        for j, other in enumerate(names):
            if i != j and rng.random() < 0.8:
                own = "k" if rng.random() < 0.12 else f"k{i}{j}"
                transitions[f"{name} -> {other}"] = parameter(own, rates)
    start = rng.choice(["unknown", "unknown", "one", "equal", "stationary", "arbitrary"])
    if start == "unknown":
        free = [parameter(f"a{i}", ["1/4", "1/5", "1/3", "1/7", "0"]) for i in range(size - 1)]
        weights = dict(zip(names, [*free, f"1 - {' - '.join(free)}"], strict=True))
    else:
        weights = {"one": {names[0]: "1"}, "equal": dict.fromkeys(names, f"1/{size}")}.get(
            start, start
        )
    document = {"states": states, "transitions": transitions, "initial": {"weights": weights}}
    seen = rng.choice(["total"] * 5 + ["one", "two", "gain"])
    if seen == "gain":
        document["observe"] = {"y": dict.fromkeys(names[:2], parameter("g", ["2", "3"]))}
    elif seen != "total":
        document["observe"] = {f"y{i}": [names[i]] for i in range(1 + (seen == "two"))}
    return document | {"parameter_sets": {"A": values}}
