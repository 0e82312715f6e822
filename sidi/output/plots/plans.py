"""A planned measurement: what it would record, and the errors that it would give."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from sidi.inference.planning.expected_errors import ExpectedErrors
from sidi.model.experiments.kinds import Kind
from sidi.output.conclusion import data_name
from sidi.output.document import printable
from sidi.output.pages.precision import setting
from sidi.output.plots import colour, styled
from sidi.studies.precision import Precision, Varied
from sidi.studies.simulate.measured import Measured

_MOST = 12  # curves in a panel


@styled
def precision(result: Precision) -> Figure:
    figure = Figure(figsize=(2 + 5 * len(result.analyses), 4), layout="constrained")
    for k, (kind, found) in enumerate(result.analyses.items()):
        axes = figure.add_subplot(1, len(result.analyses), k + 1)
        axes.set(yscale="log", ylabel="relative standard error")
        axes.set_title(data_name(result.case.model, kind))
        if result.varied:
            _varied(axes, result.varied[kind])
        else:
            _bars(axes, found)
        axes.axhline(result.target, color="0.4", ls="--", lw=1)
        axes.annotate(
            "target",
            (1, result.target),
            xycoords=("axes fraction", "data"),
            ha="right",
            va="bottom",
        )
        is_narrow = axes.get_ylim()[1] < 30 * axes.get_ylim()[0]
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if is_narrow else (1,)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{100 * value:g}%")
        axes.yaxis.set_minor_formatter(lambda value, _: "")
    figure.suptitle(printable(result.case.model.name))
    return figure


def _bars(axes: Any, found: ExpectedErrors) -> None:
    shown = {x: own for x, own in found.parameters.items() if own.value}
    axes.bar(range(len(shown)), [own.relative or np.nan for own in shown.values()], color=colour(0))
    labels = [printable(x) + " (not fixed)" * (own.stderr is None) for x, own in shown.items()]
    axes.set_xticks(range(len(shown)), labels, rotation=45, ha="right")


def _varied(axes: Any, found: Varied) -> None:
    """The values stand at even distances, in the order in which they were given."""
    best = found.expected_errors[found.best]
    names = [x for x, own in best.parameters.items() if own.relative and x not in best.noises]
    names = sorted(names, key=lambda name: -(best.parameters[name].relative or 0))[:_MOST]
    for k, name in enumerate(names):
        shares = [own.parameters[name].relative or np.nan for own in found.expected_errors]
        axes.plot(shares, color=colour(k), marker="os"[k // 7])
    axes.legend(axes.get_lines(), [*map(printable, names)], loc="upper left", bbox_to_anchor=(1, 1))
    axes.axvspan(found.best - 0.15, found.best + 0.15, color="0.92", zorder=0)
    labels = [
        setting(value)[:16] + "\n(best)" * (k == found.best) for k, value in enumerate(found.values)
    ]
    axes.set_xticks(range(len(labels)), labels)
    axes.set(xlabel=found.key)


@styled
def measured(result: Measured) -> Figure:
    """What the instrument would record of the first experiment."""
    own = dict(zip(result.columns, next(iter(result))[1], strict=True))
    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.add_subplot()
    if result.data == Kind.TRAJECTORIES:
        across, up = ("x", "y") if "y" in own else ("t", "x")
        for k, track in enumerate(np.unique(own["track"])[:6]):
            here = own["track"] == track
            path = (own[key][here] - own[key][here][0] for key in (across, up))
            axes.plot(*path, color=colour(k), marker=".", lw=1)
        axes.set(xlabel=across, ylabel=up, title="a few tracks, each from its first point")
    else:
        along, labels = "x" if "x" in own else "t", list[str]()
        for output in result.columns[1 + (along == "x") :]:
            for t in np.unique(own["t"]) if along == "x" else [None]:
                if (k := len(labels)) < _MOST:
                    here = slice(None) if t is None else own["t"] == t
                    axes.plot(own[along][here], own[output][here], ".", color=colour(k))
                    labels.append(printable(output if t is None else f"{output}, t = {t:g}"))
        axes.legend(axes.get_lines(), labels)
        axes.set(xlabel=along)
    figure.suptitle(printable(result.case.model.name))
    return figure
