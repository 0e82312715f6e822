"""The solvers, in the order in which they are asked. The last never declines."""

from sidi.symbolic.solvers.dixon.solver import Dixon
from sidi.symbolic.solvers.general import General
from sidi.symbolic.solvers.solver import Solver

SOLVERS: tuple[Solver, ...] = (
    Dixon(),
    General(),
)
