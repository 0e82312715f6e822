"""A fit against its data, and the profile of each quantity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from sidi.inference.fitting.results import Z95, Estimate, ReadingPicture, TrackPicture
from sidi.output.document import printable
from sidi.output.plots import colour, styled
from sidi.studies.estimate.result import Estimates

_MOST_EXPERIMENTS, _MOST_PROFILES, _COLUMNS, _MOST_CURVES = 4, 15, 5, 6


@styled
def fit(result: Estimates) -> Figure:
    assert result.fit is not None
    checks = result.fit.checks[:_MOST_EXPERIMENTS]
    names = [name for name, points in result.fit.profiles.items() if points][:_MOST_PROFILES]
    columns = min(max(len(names), 3), _COLUMNS)
    rows = -(-len(names) // columns)
    heights = [3.4] * len(checks) + [2.0 * rows + 0.3] * bool(rows)
    figure = Figure(figsize=(11, sum(heights) + 0.4), layout="constrained")
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    for part, check in zip(parts, checks, strict=False):
        if len(result.case.model.experiments) > 1:
            part.suptitle(printable(f"experiment {check.experiment}"))
        if isinstance(check.picture, TrackPicture):
            _tracks(part, check.picture, result.case.model.states)
        else:
            _readings(part, check.picture)
    for k, name in enumerate(names):
        axes = parts[-1].add_subplot(rows, columns, k + 1)
        _profile(axes, name, result.estimates[name], result.fit.profiles[name])
        axes.set(ylabel="" if k % columns else "fall in log L")
    figure.suptitle(printable(result.case.model.name))
    return figure


def _tracks(part: Any, picture: TrackPicture, states: Sequence[str]) -> None:
    grid = part.add_gridspec(2, 4)
    axes = part.add_subplot(grid[:, :2])
    if len(picture.steps) and len(picture.simulated):
        low, high = np.quantile(picture.steps, [0.001, 0.999])
        edges = np.linspace(low - (high - low) / 30, high + ((high - low) / 30 or 1), 50)
        for values, style in (
            (picture.steps, {"fill": True, "color": "0.8", "label": "data"}),
            (picture.simulated, {"color": "black", "lw": 1.5, "label": "the fit"}),
        ):
            axes.stairs(np.histogram(values, edges)[0] / len(values), edges, **style)
        axes.legend()
    axes.set(xlabel=f"{'step' if picture.is_signed else 'length of a step'} in one frame")
    axes.set(ylabel="share of the steps")
    for k, (t, position, state) in enumerate(picture.tracks):
        axes = part.add_subplot(grid[k // 2, 2 + k % 2])
        path = np.column_stack([t, position[:, 0]]) if picture.is_signed else position[:, :2]
        colours = [colour(i) for i in state[1:]]
        axes.add_collection(
            LineCollection(list(np.stack([path[:-1], path[1:]], 1)), colors=colours)
        )
        axes.scatter(*path.T, c=[colours[0], *colours], s=5)
        axes.set_xlabel("t" if picture.is_signed else "x", labelpad=0)
        axes.set_ylabel("x" if picture.is_signed else "y", labelpad=0)
        axes.set_aspect("auto" if picture.is_signed else "equal", "datalim")
        axes.tick_params(labelsize=8)
    handles = [Line2D([], [], color=colour(k)) for k in range(len(states))]
    part.legend(
        handles, [*map(printable, states)], loc="outside right upper", title="likeliest\nstate"
    )


def _readings(part: Any, picture: ReadingPicture) -> None:
    left, right = part.subplots(1, 2, width_ratios=[3, 2])
    data, fitted, is_in_space = picture.data, picture.fitted, bool(np.ptp(picture.data.x))
    along, times = ("x", np.unique(data.t)) if is_in_space else ("t", np.array([0.0]))
    shown = np.unique(np.linspace(0, len(times) - 1, _MOST_CURVES).round().astype(int))
    curves = [(y, t) for y in np.unique(data.output) for t in times[shown]]
    labels = [printable(picture.outputs[y] + f", t = {t:g}" * is_in_space) for y, t in curves]
    for k, (output, t) in enumerate(curves):
        ours, theirs = (
            (r.output == output) & ((r.t == t) | (not is_in_space)) for r in (data, fitted)
        )
        dots = {"ls": "", "marker": "o", "ms": 5 if ours.sum() < 40 else 2, "color": colour(k)}
        left.plot(vars(data)[along][ours], data.value[ours], alpha=0.6, **dots)
        left.plot(vars(fitted)[along][theirs], fitted.value[theirs], color=colour(k))
        right.plot(vars(data)[along][ours], picture.residuals[ours], **dots)
    left.legend(left.get_lines()[1::2][:12], labels[:12], fontsize=9)
    label = "position" if is_in_space else "time t"
    left.set(xlabel=label, ylabel="data, and the fit")
    right.axhline(0, color="black", lw=0.8)
    right.set(xlabel=label, ylabel="residual, in standard deviations")


def _profile(axes: Any, name: str, found: Estimate, points: list[tuple[float, float]]) -> None:
    """Where the peak was found to be Gaussian, that parabola is drawn."""
    low, high = found.interval
    if len(points) == 1 and low is not None and high is not None:
        z, peak = np.linspace(-2.8, 2.8, 41), points[0][0]
        axes.plot(
            peak + z / Z95 * np.where(z < 0, peak - low, high - peak), z**2 / 2, color=colour(0)
        )
    else:
        values, falls = np.array(points).T
        is_wide = values.min() > 0 and values.max() > 30 * values.min()
        if is_wide:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.xaxis.set_minor_formatter(lambda value, _: "")
        # Between the points, the root of the fall is taken to be straight, as a Gaussian's is.
        fine = np.linspace(0, len(values) - 1, 20 * len(values))
        x, root = (np.interp(fine, range(len(values)), y) for y in (values, falls**0.5))
        axes.plot(*((values, falls) if is_wide else (x, root**2)), color=colour(1))
        axes.plot(values, falls, ".", color=colour(1))
    axes.axhline(Z95**2 / 2, color="0.6", ls="--", lw=0.8)
    axes.set(ylim=(-0.15, 4), xlabel=printable(name if len(name) < 30 else f"{name[:26]} ..."))
    axes.tick_params(labelsize=8)
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=3)
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:.7g}")
