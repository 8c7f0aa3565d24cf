import math

import pytest

from sweep.store.layout import cells_per_task, tile_lengths, tiles


@pytest.mark.parametrize("grid", [[1500], [6500], [64_000], [100, 100], [7, 72, 25], [37, 11, 53]])
@pytest.mark.parametrize("seconds", [0.25, 1, 30])
def test_the_last_round_of_tasks_idles_under_a_tenth_of_64_workers(grid, seconds):
    cells = math.prod(grid)
    lengths = tile_lengths(grid, cells_per_task(cells, seconds, workers=64), bytes_per_cell=8)
    loads = [0] * 64
    for tile in tiles(grid, lengths):
        loads[loads.index(min(loads))] += math.prod(tile.shape)
    assert cells / (64 * max(loads)) > 0.9
