import itertools

from flint import fmpq

from sidi.model.parameters.start_grid import Grid


def test_a_grid_holds_each_start_once_in_order():
    wanted = [own for own in itertools.product(range(5), repeat=3) if sum(own) == 4]
    grid = Grid(3, 4, fmpq(8))
    assert (list(grid), len(grid)) == ([tuple(2 * k for k in own) for own in wanted], 15)
