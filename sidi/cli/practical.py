"""The commands about real instruments: how much data it takes, and what the data say."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Context, Option

from sidi.cli import options as o
from sidi.cli.invocation import ANSWERED, NOT_MET, invocation
from sidi.errors import InputError, Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@o.shared("set_name", "known", "plot", "solver", *o.INSTRUMENT)
def precision(
    context: Context,
    model: o.Model,
    data: Annotated[
        Literal["density", "trajectories"] | None,
        Option("--data", help="One kind only [default: all that are measured]."),
    ] = None,
    target: Annotated[
        str, Option("--target", metavar="SHARE", help="The relative error that is wanted.")
    ] = "10%",
    vary: Annotated[
        list[str] | None,
        Option(
            "--vary",
            metavar="KEY=LIST",
            help="Try values of frame, exposure, frames, count, noise, relative_noise, "
            "samples, or times (the last one; or whole lists, with ; between them).",
        ),
    ] = None,
    require: Annotated[
        bool, Option("--require", help="Exit with 1 if the target is missed.")
    ] = False,
) -> None:
    """How much data is enough? The errors of a plan.

    \b
    Example:
      sidi init single_molecule | sidi precision - --target 5%
      sidi precision model.yaml --vary frame=0.005,0.01,0.02 --plot frames.png
    """
    from sidi.output import records, sheets
    from sidi.output.pages.precision import page
    from sidi.studies import precision as study

    with invocation(context, model) as call:
        result = study.precision(
            call.case(),
            data=data,
            target=target,
            vary=_varied(vary or []),
            require=require,
            experiment=call.given["experiment"],
            budget=call.budget(),
            **call.settings(),
        )

        def figure() -> Figure:
            from sidi.output.plots import plans

            return plans.precision(result)

        call.warn(result.warnings)
        call.draw(figure)
        record = records.precision(result)
        call.deliver(lambda: record, lambda: page(result), lambda: sheets.precision(record))
        call.finish([result.unsettled], NOT_MET if require and not result.met else ANSWERED)


def _varied(items: list[str]) -> dict[str, list[Any]]:
    if len(items) > 1:
        raise InputError(Place("--vary"), "this is given twice", "Vary one setting at a time.")
    return {
        key.strip(): [part.split(",") for part in text.split(";") if part]
        if ";" in text
        else [part for part in text.split(",") if part]
        for key, _, text in (item.partition("=") for item in items)
    }


@o.shared("set_name", "known", "plot", "solver", *o.INSTRUMENT, time_limit=600)
def estimate(
    context: Context,
    model: o.Model,
    files: Annotated[
        list[str],
        Argument(metavar="FILE...", help="Tracks (CSV or TrackMate XML), or tables of densities."),
    ],
    duration: Annotated[
        str | None,
        Option(
            "--duration",
            metavar="T",
            help="With decay: shorter tracks have decayed [default: the longest].",
        ),
    ] = None,
) -> None:
    """Fit the model to tracks, densities or time courses.

    \b
    Example:
      sidi init single_molecule -o model.yaml
      sidi simulate model.yaml --measured -o tracks.csv
      sidi estimate model.yaml tracks.csv --plot fit.png
    """
    from sidi.output import records, sheets
    from sidi.output.pages.estimates import page
    from sidi.studies.estimate import estimate as study

    with invocation(context, model, *files) as call:
        result = study.estimate(
            call.case(),
            files,
            duration=o.number(duration, "--duration"),
            experiment=call.given["experiment"],
            budget=call.budget(),
            **call.settings(),
        )

        def figure() -> Figure:
            from sidi.output.plots import fits

            return fits.fit(result)

        call.warn(result.warnings)
        call.draw(figure)
        record = records.estimates(result)
        call.deliver(lambda: record, lambda: page(result), lambda: sheets.estimates(record))
        call.finish([result.unsettled])
