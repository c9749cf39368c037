"""Cutting a long period into pieces whose ensembles fit in memory."""

import math

MAX_CELLS = 2**25


def pieces(shape: tuple[int, ...], multiple: int = 1, max_cells: int = MAX_CELLS) -> list[slice]:
    """Slices along the time of (member, time, y, x), in whole runs of `multiple` steps."""
    steps = shape[1] // multiple * multiple
    size = max(1, max_cells * shape[1] // math.prod(shape) // multiple) * multiple
    return [slice(first, min(first + size, steps)) for first in range(0, steps, size)]
