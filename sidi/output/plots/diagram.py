"""The state diagram: states on a circle, and an arrow for each switch."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from sidi.output.document import printable
from sidi.output.plots import colour, styled
from sidi.studies.dossier import Dossier

_MOST_LABELLED = 16  # arrows; more labels would cover each other
_BEND = 0.17


def _seats(size: int, links: set[frozenset[int]]) -> list[int]:
    """Each state's seat on the circle: swap two for as long as that makes the links shorter."""

    def length(seats: list[int]) -> int:
        return sum(min(gap := abs(seats[i] - seats[j]), size - gap) for i, j in links)

    seats = list(range(size))
    for _ in range(size if size <= 12 else 0):
        for i, j in itertools.combinations(range(size), 2):
            swapped = [seats[{i: j, j: i}.get(k, k)] for k in range(size)]
            seats = min(seats, swapped, key=length)
    return seats


@styled
def draw(dossier: Dossier) -> Figure:
    states = dossier.report.case.model.states
    seats = np.array(_seats(len(states), {frozenset(switch[:2]) for switch in dossier.switches}))
    angles = np.pi / 2 - 2 * np.pi * (seats - 0.5 * (len(states) % 2 == 0)) / len(states)
    centres = np.column_stack([1.45 * np.cos(angles), np.sin(angles)])
    figure = Figure(
        figsize=(7.5, 2.2 if len(states) < 3 else 4.4 if len(states) < 5 else 5.6),
        layout="constrained",
    )
    axes = figure.subplots()
    boxes = []
    for state, motion, (x, y) in zip(states, dossier.motions, centres, strict=True):
        frame = {"boxstyle": "round,pad=0.6", "fc": "#e8f2f9", "ec": colour(0)}
        text = "\n".join(printable(line)[:30] for line in (state, *motion))
        boxes.append(
            axes.text(x, y, text, ha="center", va="center", bbox=frame, zorder=3).get_bbox_patch()
        )
    for i, j, rate in dossier.switches:
        start, end = centres[i], centres[j]
        axes.add_patch(
            FancyArrowPatch(
                tuple(start),
                tuple(end),
                patchA=boxes[i],
                patchB=boxes[j],
                arrowstyle="-|>",
                connectionstyle=f"arc3,rad={_BEND}",
                mutation_scale=14,
                color="0.35",
                zorder=4,
            )
        )
        if len(dossier.switches) <= _MOST_LABELLED:
            # A point on the quadratic curve that arc3 draws, short of its middle.
            control = (start + end) / 2 + _BEND * np.array([end[1] - start[1], start[0] - end[0]])
            x, y = 0.58**2 * start + 2 * 0.58 * 0.42 * control + 0.42**2 * end
            paper = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none"}
            axes.text(
                x,
                y,
                printable(rate)[:40],
                ha="center",
                va="center",
                fontsize=8.5,
                bbox=paper,
                zorder=5,
            )
    axes.set(
        aspect="equal", xlim=(-2, 2), ylim=(centres[:, 1].min() - 0.5, centres[:, 1].max() + 0.4)
    )
    axes.set_axis_off()
    return figure
