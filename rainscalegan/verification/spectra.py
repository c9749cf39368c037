"""Radial and temporal power spectra, and the distance between two of them."""

import functools

import numpy as np
import scipy.fft
import scipy.sparse

from rainscalegan.verification import ensembles

_BATCH_CELLS = 2**20


def wavenumbers(shape: tuple[int, int]) -> np.ndarray:
    """|k| of each coefficient of a real 2-D transform, in cycles along the grid's longer side."""
    return np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.rfftfreq(shape[1])) * max(shape)


@functools.lru_cache(maxsize=8)
def ring_averager(shape: tuple[int, int]) -> scipy.sparse.csr_array:
    """The (ring, coefficient) matrix that averages a real transform over rings k = 1…N/2."""
    rings = np.rint(wavenumbers(shape)).astype(int)
    # A real transform omits the conjugates, so all but the zero and Nyquist columns count twice.
    counts = np.ones(rings.shape)
    counts[:, 1 : (shape[1] + 1) // 2] = 2
    rings, counts = rings.ravel(), counts.ravel()
    weights = counts / np.bincount(rings, counts)[rings]
    matrix = scipy.sparse.csr_array((weights, (rings, np.arange(rings.size))))
    return matrix[1 : max(shape) // 2 + 1]


def ring_mean_power(fields: np.ndarray) -> np.ndarray:
    """|FFT / cells|² of each (y, x) field, averaged in each ring. Missing cells count as zero."""
    shape = (fields.shape[-2], fields.shape[-1])
    flat = fields.reshape(-1, *shape)
    steps = max(1, _BATCH_CELLS // flat[0].size)
    powers = []
    for first in range(0, len(flat), steps):
        batch = flat[first : first + steps]
        transform = scipy.fft.rfft2(np.where(np.isnan(batch), 0, batch), norm="forward")
        power = np.square(np.abs(transform), dtype=np.float64).reshape(len(batch), -1)
        powers.append((ring_averager(shape) @ power.T).T)
    return np.concatenate(powers).reshape(*fields.shape[:-2], max(shape) // 2)


def field_spectra(fields: np.ndarray) -> np.ndarray:
    """The radial spectrum of each field: its ring-mean power times the ring's area, 2πk."""
    power = ring_mean_power(fields)
    return power * 2 * np.pi * np.arange(1, power.shape[-1] + 1)


def radial_spectrum(fields: np.ndarray) -> np.ndarray:
    """The mean radial spectrum of all the fields, for k = 1…N/2."""
    spectra = field_spectra(fields)
    return spectra.mean(axis=tuple(range(spectra.ndim - 1)))


def ensemble_spectrum(members: np.ndarray) -> np.ndarray:
    """The mean radial spectrum of the fields that (member, time, y, x) has.

    Each time step that has any weighs the same.
    """
    weights = ensembles.field_weights(members)
    total = np.einsum("mt,mtk->k", weights, field_spectra(ensembles.filled(members)))
    return total / max(weights.sum(), 1)


def normalised(power: np.ndarray) -> np.ndarray:
    """The mean of spectra that are each scaled to sum to one. Those without power are left out."""
    power = power.reshape(-1, power.shape[-1])
    totals = power.sum(axis=1)
    return (power[totals > 0] / totals[totals > 0, None]).sum(axis=0) / max((totals > 0).sum(), 1)


def temporal_spectrum(fields: np.ndarray, *, is_normalised: bool = False) -> np.ndarray:
    """The power |FFT / steps|² along time at 1…N/2 cycles, averaged over members and cells."""
    series = fields.reshape(-1, *fields.shape[-3:])
    total, count = np.zeros(series.shape[1] // 2), 0
    for member, row in np.ndindex(len(series), series.shape[2]):
        transform = scipy.fft.rfft(np.nan_to_num(series[member, :, row].T), norm="forward")
        power = np.square(np.abs(transform[:, 1:]), dtype=np.float64)
        weight = int(power.any(axis=1).sum()) if is_normalised else len(power)
        total += normalised(power) * weight if is_normalised else power.sum(axis=0)
        count += weight
    return total / max(count, 1)


def log_spectral_distance(predicted: np.ndarray, target: np.ndarray) -> float:
    """LSD = √(mean over k of (10 log₁₀(predicted / target))²), in dB, of two spectra.

    Rings in which the target has no power are left out, and a dry target gives NaN. A ring
    without predicted power counts as −100 dB.
    """
    has_power = target > 0
    if not has_power.any():
        return float("nan")
    ratio = np.maximum(predicted[has_power] / target[has_power], 1e-10)
    return float(np.sqrt(np.mean((10 * np.log10(ratio)) ** 2)))
