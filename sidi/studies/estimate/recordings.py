"""Which file holds what: the tracks and the readings of each experiment."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from sidi import limits
from sidi.algebra.arrays import Array
from sidi.errors import InputError, Place, quoted, suggest
from sidi.files.data import tables as density_tables
from sidi.files.data.tracks import tables
from sidi.files.data.tracks.spots import Spots, to_film
from sidi.files.data.tracks.trackmate_xml import read_xml
from sidi.files.spreadsheet import Sheet, heading
from sidi.inference.instruments import Settings, equipped
from sidi.model.experiments.experiment import Experiment
from sidi.model.experiments.observations import Film, Readings
from sidi.model.expressions.spelling import keyword
from sidi.model.model import Model


def track_header(sheet: Sheet, model: Model) -> tables.Header | None:
    """A table with a column `id` and an output's column holds replicates, not tracks."""
    header = tables.find_header(sheet)
    if header and heading(header.cells[header.columns["track"]])[0] == "id":
        others = (cell for k, cell in enumerate(header.cells) if k not in header.columns.values())
        outputs = {keyword(y) for experiment in model.experiments for y in experiment.outputs}
        if any(heading(cell)[0] in outputs for cell in others):
            return None
    return header


class Recordings:
    """`duration` is the length of a track that did not end by decay."""

    def __init__(
        self, model: Model, settings: Settings, experiment: str | None, duration: float | None
    ) -> None:
        self.model, self.settings, self.chosen = model, settings, experiment
        self.duration = duration
        self.films: dict[str, list[tuple[Film, Array]]] = {}
        self.readings: dict[str, list[Readings]] = {}
        self.experiments = {experiment.name: experiment for experiment in model.experiments}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.left_out: Counter[str] = Counter()

    def add(self, sheet: Sheet) -> None:
        if sheet.text[:1000].lstrip().startswith("<"):
            self._add_spots(None, read_xml(sheet.text, sheet.file))
        elif header := track_header(sheet, self.model):
            for label, spots in tables.read_table(sheet, header).items():
                self._add_spots(label, spots)
        else:
            table = density_tables.read_table(
                sheet, lambda label, place: self._experiment("density", label, place)
            )
            for name, readings in table.readings.items():
                if not len(readings.t):
                    raise InputError(Place(sheet.file), "all its values are missing", "Fill it.")
                self.readings.setdefault(name, []).append(readings)
            self.notes += table.notes
            self.left_out += table.left_out
        mend = "Use fewer."
        limits.check(
            self.points + self.values, limits.RECORDED_POINTS, "points", Place(sheet.file), mend
        )

    def _experiment(self, kind: str, label: str | None, place: Place) -> Experiment:
        """By the file's column, the option, the file's name, or the only such instrument."""
        known = self.experiments
        fitting = [e.name for e in self.model.experiments if e.instrument(kind)] or list(known)
        label = label and (label if label in known else label.removeprefix("'"))
        if label and label not in known and len(known) > 1:
            raise InputError(
                place, f"there is no experiment {quoted(label)}", suggest(label, known)
            )
        if label in known and self.chosen not in (None, label):
            problem = f"this row is of experiment {quoted(label)}, and --experiment names another"
            raise InputError(place, problem, "Leave out --experiment.")
        name = next((x for x in (label, self.chosen, Path(place.file).stem) if x in known), None)
        if name is None and len(fitting) > 1:
            mend = f"Add --experiment {' or '.join(fitting)}; or a column `experiment`."
            raise InputError(Place(place.file), "the file does not say its experiment", mend)
        name = name or fitting[0]
        if name not in (self.readings if kind == "density" else self.films):
            known[name] = equipped(self.model, known[name], kind, self.settings)
        return known[name]

    def _add_spots(self, label: str | None, spots: Spots) -> None:
        place = Place(spots.file, int(spots.line[0]) if label and len(spots.line) else None)
        experiment = self._experiment("trajectories", label, place)
        assert experiment.camera is not None
        read = to_film(spots, experiment.camera, self.model.dynamics.dimensions)
        camera = replace(experiment.camera, frame=read.frame).checked(Place(spots.file))
        self.experiments[experiment.name] = replace(experiment, camera=camera)
        film, earlier = read.film, self.films.setdefault(experiment.name, [])
        if earlier and earlier[0][0].position.shape[1] != film.position.shape[1]:
            problem = "its positions have other axes than those of the file before it"
            raise InputError(Place(spots.file), problem, "Give all files the same axes.")
        if not np.diff(film.position, axis=0)[np.diff(film.track) == 0].any():
            raise InputError(Place(spots.file), "nothing moves in it", "Check its positions.")
        ends = film.frame[np.cumsum(film.lengths) - 1]
        spans = ends - film.frame[film.firsts]
        whole = spans.max() if self.duration is None else self.duration / read.frame - 1 + 1e-6
        earlier.append((film, (spans >= whole) | (ends == ends.max())))
        self.notes += read.notes
        self.warnings += read.warnings
        self.left_out += read.left_out

    def _each_film(self) -> Iterable[Film]:
        return (film for parts in self.films.values() for film, _ in parts)

    @property
    def tracks(self) -> int:
        return sum(len(film.lengths) for film in self._each_film())

    @property
    def points(self) -> int:
        return sum(len(film.frame) for film in self._each_film())

    @property
    def values(self) -> int:
        return sum(len(part.t) for parts in self.readings.values() for part in parts)

    def uses(self) -> list[tuple[str, Experiment]]:
        kinds = (("trajectories", self.films), ("density", self.readings))
        return [(kind, self.experiments[name]) for kind, found in kinds for name in found]

    def data(self) -> list[Readings | tuple[Film, Array]]:
        """In the order of `uses`."""
        films = (zip(*parts, strict=True) for parts in self.films.values())
        joined = [(Film.joined(own), np.concatenate(cut_off)) for own, cut_off in films]
        return [*joined, *map(Readings.joined, self.readings.values())]
