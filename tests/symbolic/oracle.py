"""A second opinion on `random_model` documents, in NumPy floats. It shares no code with sidi."""

import itertools
from fractions import Fraction

import numpy as np
from scipy.optimize import least_squares

_RNG = np.random.default_rng(7)
_POINTS = _RNG.uniform(1, 4, 12) + 1j * _RNG.uniform(-3, 3, 12), 1j * _RNG.uniform(0.3, 2.5, 12)
_MARKS = _RNG.uniform(-1.5, 1.5, (30, 6, 3))


def _value(text, values):
    """Entries are names, fractions, or `1 - a - b`."""
    first, *rest = (values[x] if x in values else float(Fraction(x)) for x in text.split(" - "))
    return first - sum(rest)


def matrices(document, values):
    """Velocities, diffusions, M(0), the weights (None if arbitrary) and the outputs."""
    names = list(document["states"])
    own = {
        key: np.array(
            [_value(state.get(key, "0"), values) for state in document["states"].values()]
        )
        for key in ("velocity", "diffusion", "decay")
    }
    flow = np.zeros((len(names), len(names)))
    for arrow, rate in document["transitions"].items():
        source, target = map(names.index, arrow.split(" -> "))
        flow[target, source] += _value(rate, values)
        flow[source, source] -= _value(rate, values)

    def row(entries):
        entries = dict.fromkeys(entries, "1") if isinstance(entries, list) else entries
        return np.array([_value(entries.get(name, "0"), values) for name in names])

    weights = document["initial"]["weights"]
    if weights == "stationary":
        weights = np.linalg.lstsq(
            np.vstack([flow, np.ones(len(names))]), np.eye(len(names) + 1)[-1]
        )[0]
    else:
        weights = None if weights == "arbitrary" else row(weights)
    outputs = np.array([row(entries) for entries in document.get("observe", {"N": names}).values()])
    return own["velocity"], own["diffusion"], flow - np.diag(own["decay"]), weights, outputs


def data(document, values, kind):
    """Numbers that two sets share if and only if they give the same data."""
    velocity, diffusion, flow, weights, outputs = matrices(document, values)
    size = len(flow)
    if kind == "density":  # the Laplace-Fourier transform of the outputs
        s, z = (points[:, None, None] for points in _POINTS)
        resolvent = np.linalg.inv((s + z * velocity - z**2 * diffusion) * np.eye(size) - flow)
        rows = (outputs @ resolvent).reshape(len(s), -1, size)
    else:  # the mean of a product of functions of the motion, at several times
        rows = []
        for k, marks in enumerate(_MARKS):
            rows.append(np.ones(size))
            for a, b, c in marks[: 2 + k % 5]:
                step = np.linalg.inv(np.eye(size) - c**2 * flow)
                rows[-1] = (
                    rows[-1] @ step * (1 + 0.7 * np.sin(a * velocity + b * diffusion + 3 * c))
                )
        rows = np.array(rows)[None]
    if weights is not None:
        found = (rows @ weights).ravel()
    else:  # all that some start can give: the projector on the span of the columns
        if kind == "density":
            shifts = np.arange(2 * size)[:, None, None, None]
            shifted = (s + shifts + z * velocity - z**2 * diffusion) * np.eye(size) - flow
            rows = np.concatenate(list(outputs @ np.linalg.inv(shifted)), axis=1)[:3]
        found = (rows @ np.linalg.pinv(rows, rcond=1e-10)).ravel()
    return np.concatenate([found.real, found.imag])


def search(document, values, kind, tries, seed):
    """Sets with the same data, by least squares from random starts; rates stay positive."""
    names, rng = list(values), np.random.default_rng(seed)
    wanted = data(document, values, kind)
    low = np.array([-np.inf if name[0] in "vg" else 0 for name in names])

    def misfit(x):
        return data(document, dict(zip(names, x, strict=True)), kind) - wanted

    speeds = [values[name] for name in names if name[0] == "v"]
    for _ in range(tries):
        shuffled = iter(rng.permutation(speeds) + 0.01)
        start = [
            next(shuffled) if x[0] == "v" else rng.uniform(0.05, 0.45 if x[0] == "a" else 3)
            for x in names
        ]
        fit = least_squares(
            misfit, start, bounds=(low, np.inf), xtol=1e-15, ftol=1e-15, gtol=1e-15, max_nfev=60
        )
        found = dict(zip(names, fit.x, strict=True))
        weights = matrices(document, found)[3]
        if np.abs(fit.fun).max() < 1e-13 and (weights is None or weights.min() > -1e-9):
            yield found


def distance(document, one, other):
    """Between the matrices of two sets, under the best permutation of the states."""
    first, second = (matrices(document, values)[:3] for values in (one, other))
    return min(
        max(
            np.abs(a[np.ix_(*[order] * a.ndim)] - b).max()
            for a, b in zip(first, second, strict=True)
        )
        for order in itertools.permutations(range(len(first[0])))
    )


def rank(document, values, kind):
    """Of the Jacobian, by differences; None if its singular values show no clear gap."""
    columns = []
    for name in values:
        up, down = (data(document, values | {name: values[name] + h}, kind) for h in (1e-4, -1e-4))
        columns.append((up - down) / 2e-4)
    sizes = np.linalg.svd(np.array(columns), compute_uv=False)
    return None if ((sizes > 3e-9) & (sizes < 1e-5)).any() else int((sizes >= 1e-5).sum())
