"""Which of the relabelled copies of a fitted set to show."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator

from sidi.inference.fitting.parametrisation import Space
from sidi.inference.likelihoods.likelihood import Floats
from sidi.symbolic.symmetry.relabelling import Relabellings

_MOST_COPIES = 720


def labelled(
    values: Floats, like: Floats | None, group: Relabellings, space: Space
) -> dict[str, float]:
    """The admissible copy nearest to `like`; without one, that with the largest early values."""

    def copies() -> Iterator[dict[str, float]]:
        yield dict(values)
        # A fitted start is not among the relabelled parameters, so such a fit keeps its labels.
        if space.model.parameters == group.inverse.model.parameters:
            for action in itertools.islice(group.actions(group.elements()), 1, _MOST_COPIES):
                with contextlib.suppress(ArithmeticError):
                    copy = {**values, **{x: f.at(values, float) for x, f in action.items()}}
                    if space.is_admissible(copy):
                        yield copy

    def distance(copy: Floats) -> tuple[float, ...]:
        if not like:
            return tuple(-copy[name] for name in space.names)
        names = (name for name in space.names if name in like)
        return (sum(abs(copy[x] - like[x]) / (abs(like[x]) + space.typical[x]) for x in names),)

    return min(copies(), key=distance)
