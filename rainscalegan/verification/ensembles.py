"""Ensembles, (member, …), in which some cells lack some of the members.

Every cell weighs the same in a score, and its weight is divided among the members that it has.
"""

import numpy as np


def is_ragged(members: np.ndarray) -> bool:
    """Whether any cell has some members and lacks others."""
    first = np.isnan(members[0])
    return any((np.isnan(member) != first).any() for member in members[1:])


def sizes(members: np.ndarray) -> np.ndarray:
    """The number of members that each cell has."""
    return len(members) - np.isnan(members).sum(axis=0, dtype=np.int32)


def mean(members: np.ndarray) -> np.ndarray:
    """The mean of the members that each cell has."""
    if not is_ragged(members):
        return members.mean(axis=0)
    total, count = np.nansum(members, axis=0), sizes(members)
    return total / np.where(count, count, np.nan).astype(total.dtype)


def weights(members: np.ndarray) -> np.ndarray:
    """The weight of each value in a cell: 1 if it has all its members, and more if it has fewer."""
    return len(members) / np.maximum(sizes(members), 1)


def field_weights(members: np.ndarray) -> np.ndarray:
    """Each field's share of the values of its time step, (member, time). It is 0 if it has none."""
    cells = np.array([np.count_nonzero(~np.isnan(member), axis=(-2, -1)) for member in members])
    return cells / np.maximum(cells.sum(axis=0), 1)


def filled(members: np.ndarray) -> np.ndarray:
    """Fill each member's holes from the next member that is there.

    A Fourier transform needs whole fields, and zeros would add the power of their edges.
    """
    if not is_ragged(members):
        return members
    whole, count = members.copy(), len(members)
    # The second round carries the first members' values to the last.
    for index in reversed(range(2 * count - 1)):
        own = whole[index % count]
        np.copyto(own, whole[(index + 1) % count], where=np.isnan(own))
    return whole


def seen_by(member: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The truth in the cells that a member has."""
    return np.where(np.isnan(member), np.nan, targets)
