"""Identifiability reports for particles that switch between hidden states.

The functions mirror the commands; docs/python.md shows them in use. Each is imported on first
use, so that the command line starts fast.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

if TYPE_CHECKING:
    from sidi.errors import InputError as InputError
    from sidi.errors import Unsettled as Unsettled
    from sidi.files.examples import example as example
    from sidi.files.model_file import load as load
    from sidi.files.model_file import loads as loads
    from sidi.model.case import choose as choose
    from sidi.output.python import to_json as to_json
    from sidi.output.python import to_sympy as to_sympy
    from sidi.processes.budget import Budget as Budget
    from sidi.studies.compare import compare as compare
    from sidi.studies.design import design as design
    from sidi.studies.equations import io_equations as io_equations
    from sidi.studies.equations import taylor_ic as taylor_ic
    from sidi.studies.estimate import estimate as estimate
    from sidi.studies.measured import simulate_measured as simulate_measured
    from sidi.studies.precision import precision as precision
    from sidi.studies.report import report as report
    from sidi.studies.simulate import simulate as simulate
    from sidi.studies.simulate import simulate_tracks as simulate_tracks
    from sidi.studies.solve import solve_equivalents as solve_equivalents
    from sidi.studies.sweep import sweep as sweep

_HOMES = {
    "Budget": "processes.budget",
    "InputError": "errors",
    "Unsettled": "errors",
    "choose": "model.case",
    "example": "files.examples",
    "load": "files.model_file",
    "loads": "files.model_file",
    "to_json": "output.python",
    "to_sympy": "output.python",
    "compare": "studies.compare",
    "design": "studies.design",
    "io_equations": "studies.equations",
    "taylor_ic": "studies.equations",
    "estimate": "studies.estimate",
    "precision": "studies.precision",
    "simulate_measured": "studies.measured",
    "report": "studies.report",
    "simulate": "studies.simulate",
    "simulate_tracks": "studies.simulate",
    "solve_equivalents": "studies.solve",
    "sweep": "studies.sweep",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sidi' has no attribute {name!r}")
    return getattr(importlib.import_module(f"sidi.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
