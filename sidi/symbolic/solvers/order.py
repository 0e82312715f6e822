"""The solvers, in the order in which they are asked. The last never declines."""

from sidi.symbolic.solvers.dixon.solver import Dixon
from sidi.symbolic.solvers.general import General
from sidi.symbolic.solvers.solver import Solver
from sidi.symbolic.solvers.sparse.solver import DeterminantsFirst

SOLVERS: tuple[Solver, ...] = (
    Dixon(),
    DeterminantsFirst(),
    General(),
)
