"""Random numbers that depend on seed, member, time and position, and on nothing else.

Each number is a hash of where it is used, so a result does not depend on how the work was
split, nor on how many members or time steps were drawn with it.
"""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import scipy.special

MAX_PERSISTENCE = 0.9

_TABLE_BITS = 14
# The weight below which an earlier step's noise is left out.
_FORGOTTEN = 0.05


@dataclasses.dataclass(frozen=True)
class Noise:
    """The random numbers of one block of members, time steps and coarse cells."""

    seed: int
    members: np.ndarray
    """The number of each member."""
    times: np.ndarray
    """A whole number that identifies each time step."""
    rows: np.ndarray
    """The index of each coarse row in the whole domain."""
    columns: np.ndarray
    persistence: float = 0.0
    """The correlation of each number with that of the step before."""
    step: int = 1
    """How far apart the `times` of two consecutive steps are, which persistence needs."""
    evened: Mapping[int, int] = dataclasses.field(default_factory=dict)
    """For those `times` that are not whole steps apart, such as months, stand-ins that are."""

    @classmethod
    def for_array(cls, shape: tuple[int, ...], members: int, seed: int) -> "Noise":
        """Noise for a whole unlabelled (time, y, x) array."""
        steps, rows, columns = map(np.arange, shape)
        return cls(seed, np.arange(members), steps, rows, columns)

    def normal(self, stream: int, shape: tuple[int, int, int]) -> np.ndarray:
        """Standard normal draws, (member, time, *shape). Different streams are independent.

        `shape` is (y, x, channel), in the block's coarse cells or a whole multiple of them.
        """
        return np.take(_normal_quantiles(), self._draw(stream, shape))

    def uniform(self, stream: int, shape: tuple[int, int]) -> np.ndarray:
        """Between 0 and 1, (member, time, *shape)."""
        return np.take(_even_fractions(), self._draw(stream, (*shape, 1))[..., 0])

    def phases(self, stream: int, shape: tuple[int, int]) -> np.ndarray:
        """exp(iθ) with uniform θ, (member, time, *shape)."""
        if not self.persistence:
            return np.take(_unit_circle(), self._draw(stream, (*shape, 1))[..., 0])
        # An angle that follows one persistent number would forget far sooner than that number.
        parts = self._persistent(stream, (*shape, 2), _correlation_for_phases(self.persistence))
        return np.exp(1j * np.arctan2(parts[..., 1], parts[..., 0])).astype(np.complex64)

    def _draw(self, stream: int, shape: tuple[int, int, int]) -> np.ndarray:
        """Indices into a table of equally likely values."""
        if not self.persistence:
            return self._independent(stream, shape, self.times)
        shares = scipy.special.ndtr(self._persistent(stream, shape, self.persistence))
        return np.minimum(shares * 2**_TABLE_BITS, 2**_TABLE_BITS - 1).astype(np.uint32)

    def _persistent(
        self, stream: int, shape: tuple[int, int, int], correlation: float
    ) -> np.ndarray:
        """A standard first-order autoregression, as a sum over the past so that it has no state."""
        assert self.step > 0, "each lag needs a draw of its own"
        lags = np.arange(1 + np.ceil(np.log(_FORGOTTEN) / np.log(correlation)), dtype=int)
        weights = (correlation**lags).astype(np.float32)
        times = np.array([self.evened.get(time, time) for time in self.times.tolist()])
        past, places = np.unique(times - self.step * lags[:, None], return_inverse=True)
        normals = np.take(_normal_quantiles(), self._independent(stream, shape, past))
        total = sum(
            w * normals[:, at] for w, at in zip(weights, places.reshape(lags.size, -1), strict=True)
        )
        return total / np.linalg.norm(weights)

    def _independent(
        self, stream: int, shape: tuple[int, int, int], times: np.ndarray
    ) -> np.ndarray:
        rows, columns = _positions(self.rows, shape[0]), _positions(self.columns, shape[1])
        place = _hash(stream, rows[:, None, None], columns[:, None], np.arange(shape[2]))
        key = _hash(self.seed, self.members[:, None], times)[..., None, None, None]
        # From here on the arrays are large, so the mixing is in place and in 32 bits.
        bits = place.astype(np.uint32) ^ key.astype(np.uint32)
        bits *= np.uint32(0x7FEB352D)
        bits ^= bits >> np.uint32(15)
        bits += (key >> np.uint64(32)).astype(np.uint32)
        bits *= np.uint32(0x846CA68B)
        bits >>= np.uint32(32 - _TABLE_BITS)
        return bits


def _correlation_for_phases(correlation: float) -> float:
    """The correlation ρ of two complex normal numbers whose phases have this `correlation`.

    That of the phases is (π/4) ρ ₂F₁(½, ½; 2; ρ²).
    """
    rho = np.linspace(0, 1, 201)
    of_phases = np.pi / 4 * rho * scipy.special.hyp2f1(0.5, 0.5, 2, rho**2)
    return float(np.interp(correlation, of_phases, rho))


def _positions(cells: np.ndarray, length: int) -> np.ndarray:
    """Domain-wide indices of `length` points that subdivide the coarse cells, where they do."""
    per_cell, remainder = divmod(length, len(cells))
    if remainder:
        return np.arange(length)
    return (cells[:, None] * per_cell + np.arange(per_cell)).ravel()


def _hash(*parts: int | np.ndarray) -> np.ndarray:
    """Chain the SplitMix64 finaliser over broadcast whole numbers."""
    state = np.zeros(1, np.uint64)
    for part in parts:
        state = state + np.asarray(part).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return state


def _even_fractions() -> np.ndarray:
    return (np.arange(2**_TABLE_BITS) + 0.5) / 2**_TABLE_BITS


@functools.cache
def _normal_quantiles() -> np.ndarray:
    return scipy.special.ndtri(_even_fractions()).astype(np.float32)


@functools.cache
def _unit_circle() -> np.ndarray:
    return np.exp(2j * np.pi * _even_fractions()).astype(np.complex64)
