"""RainFARM: stochastic downscaling by extending the coarse field's power spectrum.

After Rebora et al. (2006), with the spectral merging of D'Onofrio et al. (2014) and the
climatological weights of Terzago et al. (2018). docs/models.md gives the steps as equations.
"""

import dataclasses
from typing import Literal, Self

import numpy as np
import scipy
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.fields import grids, stacks
from rainscalegan.fields.coarsening import block_mean, repeat_cells
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.noise import Noise
from rainscalegan.verification.spectra import ring_averager, wavenumbers

Conservation = Literal["box", "smooth", "global"]
NormalScores = Literal["drawn", "quantiles"]

# Used where the coarse field cannot give a slope; typical of mid-latitude rain.
FALLBACK_SLOPE = 1.7

# Batches this small stay in the processor's cache through all the steps.
_BATCH_CELLS = 2**18
# The margin in coarse cells. A wider one did not improve the scores on radar or daily model rain.
_MARGIN_CELLS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class RainFarm(Downscaler):
    factor: int = dataclasses.field(default=8, metadata={"settable": False})
    slope: float | None = None
    """The exponent s of the one-dimensional spectrum k^−s. By default it is fitted."""
    merge: bool = True
    """Whether the large scales of the random field are the coarse field's own."""
    conservation: Conservation = "box"
    periodic: bool = True
    """Whether merging and smoothing wrap around the edges, as in the authors' packages."""
    smoothing: float = 0.5
    """σ of the Gaussian of smooth conservation, in coarse cells."""
    contrast: float = 1.0
    """The standard deviation of the logarithm of the random field."""
    climatology: xr.DataArray | None = dataclasses.field(default=None, metadata={"settable": False})
    """A map of mean fine rain, with ascending axes, that sets the pattern in each coarse cell."""
    noise_level: float = 1.0
    """In merging, the noise's amplitude over the coarse field's, where the two meet."""
    normal_scores: NormalScores = "drawn"
    """In merging, what replaces the ranks: sorted draws, as the authors have it, or quantiles."""

    def __post_init__(self) -> None:
        if self.slope is not None and not -1 <= self.slope <= 10:
            raise InputError(f"slope must lie between -1 and 10, not {self.slope}.")
        if not (0.05 <= self.smoothing <= 4 and 0 <= self.contrast <= 4):
            raise InputError("smoothing must lie between 0.05 and 4, and contrast between 0 and 4.")
        if not 0.1 <= self.noise_level <= 10:
            raise InputError(f"noise_level must lie between 0.1 and 10, not {self.noise_level}.")

    @property
    def name(self) -> str:
        slope = "fitted" if self.slope is None else f"{self.slope:.3g}"
        words = [f"slope {slope}", f"{self.conservation} conservation"]
        if not self.merge:
            words.append("unmerged")
        if not self.periodic:
            words.append("not periodic")
        if self.conservation == "smooth":
            words.append(f"smoothing {self.smoothing:.3g}")
        if self.contrast != RainFarm.contrast:
            words.append(f"contrast {self.contrast:.3g}")
        if self.merge and self.noise_level != RainFarm.noise_level:
            words.append(f"noise level {self.noise_level:.3g}")
        if self.merge and self.normal_scores == "quantiles":
            words.append("normal quantiles")
        if self.climatology is not None:
            is_fitted = "fitted" in self.climatology.attrs
            words.append("fitted climatology weights" if is_fitted else "climatology weights")
        return f"rainfarm ({', '.join(words)})"

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        stacks.require_rain(coarse, "RainFARM")
        if self.climatology is not None:
            grids.require_grid(
                coarse, grids.Grid.of(self.climatology).coarsened(self.factor), self.name
            )
        return (
            self if self.slope is not None else dataclasses.replace(self, slope=fit_slope(coarse))
        )

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        shape = (coarse.shape[1] * self.factor, coarse.shape[2] * self.factor)
        members = len(noise.members)
        amplitude = self._amplitude(self._padded_shape(coarse))
        smoothers = [
            _smoother(length, self.smoothing * self.factor, self.periodic) for length in shape
        ]
        weights = self._weights(smoothers)
        from_coarse = [s.reshape(len(s), -1, self.factor).sum(axis=-1) for s in smoothers]
        fine = np.empty((members, len(coarse), *shape), np.float32)
        steps = max(1, _BATCH_CELLS // fine[:, 0].size)
        for first in range(0, len(coarse), steps):
            batch = slice(first, first + steps)
            pattern = self._pattern(
                coarse[batch], dataclasses.replace(noise, times=noise.times[batch]), amplitude
            )
            if weights is not None:
                pattern *= weights
            np.multiply(
                pattern, self._correction(pattern, coarse[batch], from_coarse), out=fine[:, batch]
            )
        if np.isnan(coarse).any():
            fine[:, repeat_cells(np.isnan(coarse), self.factor)] = np.nan
        return fine

    @property
    def _margin(self) -> int:
        """The coarse cells added on each side, so that the FFT does not join opposite edges."""
        return 0 if self.periodic else _MARGIN_CELLS

    def _padded_shape(self, coarse: np.ndarray) -> tuple[int, int]:
        rows, columns = ((length + 2 * self._margin) * self.factor for length in coarse.shape[1:])
        return rows, columns

    def _pattern(self, coarse: np.ndarray, noise: Noise, amplitude: np.ndarray) -> np.ndarray:
        """The lognormal random field, drawn with the margin and returned without it."""
        margin, (rows, columns) = self._margin, self._padded_shape(coarse)
        spectrum = _random_spectrum(amplitude, noise, (rows, columns))
        if self.merge:
            is_drawn = self.normal_scores == "drawn"
            gaussian = _sorted_draws(coarse, noise) if is_drawn else _normal_quantiles(coarse)[None]
            gaussian = np.pad(gaussian, [(0, 0), (0, 0), *[(margin, margin)] * 2], "edge")
            _merge(spectrum, gaussian, amplitude, self.factor, self.noise_level)
        field = scipy.fft.irfft2(spectrum, (rows, columns), overwrite_x=True)
        cut = margin * self.factor
        return _lognormal(field, self.contrast)[..., cut : rows - cut, cut : columns - cut]

    def _amplitude(self, shape: tuple[int, int]) -> np.ndarray:
        assert self.slope is not None, "adapted_to sets the slope"
        k = wavenumbers(shape)
        k[0, 0] = 1
        amplitude = (k ** (-(self.slope + 1) / 2)).astype(np.float32)
        amplitude[0, 0] = 0
        return amplitude

    def _weights(self, smoothers: list[np.ndarray]) -> np.ndarray | None:
        if self.climatology is None:
            return None
        climate = self.climatology.values
        valid = ~np.isnan(climate)
        if self.conservation == "smooth":
            rows, columns = smoothers
            local = _ratio(rows @ np.nan_to_num(climate) @ columns.T, rows @ valid @ columns.T)
        else:
            local = repeat_cells(block_mean(climate, self.factor), self.factor)
        # Where the climatology is dry, equal weights let a coarse cell keep its rain.
        is_known = repeat_cells(block_mean(climate, self.factor) > 0, self.factor)
        return np.where(valid, np.where(is_known, _ratio(climate, local), 1), np.nan).astype(
            np.float32
        )

    def _correction(
        self, pattern: np.ndarray, coarse: np.ndarray, from_coarse: list[np.ndarray]
    ) -> np.ndarray:
        """What to multiply the pattern by, so that it holds the coarse field's water."""
        rain = np.nan_to_num(coarse)
        held = np.nan_to_num(block_mean(pattern, self.factor)) * ~np.isnan(coarse)
        if self.conservation == "box":
            return repeat_cells(_ratio(rain, held), self.factor)
        if self.conservation == "global":
            return _ratio(*(part.sum(axis=(-2, -1), keepdims=True) for part in (rain, held)))
        rows, columns = from_coarse
        return _ratio(rows @ (rain @ columns.T), rows @ (held @ columns.T))


def fit_slope(coarse: xr.DataArray) -> float:
    """s = |b| − 1, with b the slope of log power against log k in the time-mean spectrum."""
    steps = max(1, 2**22 // (coarse.shape[-2] * coarse.shape[-1]))
    blocks = (coarse[first : first + steps].values for first in range(0, len(coarse), steps))
    power = sum(
        _ring_power(scipy.fft.rfft2(_anomaly(block)), block.shape[1:]).sum(axis=0)
        for block in blocks
    )
    k = np.flatnonzero(power > 1e-12 * np.max(power, initial=0)) + 1
    if k.size < 2:
        notify(
            f"{grids.name_of(coarse)} is too small or too even to fit a spectral slope, so "
            f"RainFARM uses {FALLBACK_SLOPE}. Give one with --set slope=S."
        )
        return FALLBACK_SLOPE
    fitted = np.polyfit(np.log(k), np.log(np.asarray(power)[k - 1]), 1)[0]
    return min(float(abs(fitted) - 1), 10.0)


def _anomaly(fields: np.ndarray) -> np.ndarray:
    """Subtract each field's mean and set gaps to zero, so that a coast adds little power."""
    valid = np.ma.masked_invalid(fields.astype(np.float64))
    return (valid - valid.mean(axis=(-2, -1), keepdims=True)).filled(0)


def _ring_power(coefficients: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Average the power of real transforms in each ring, with the Nyquist row and column halved.

    The authors' packages halve them. The spectra that score a method do not.
    """
    power = np.square(np.abs(coefficients), dtype=np.float64)
    if shape[0] % 2 == 0:
        power[..., shape[0] // 2, :] /= 2
    if shape[1] % 2 == 0:
        power[..., -1] /= 2
    rings = ring_averager(shape) @ power.reshape(-1, power.shape[-2] * power.shape[-1]).T
    return rings.T.reshape(*power.shape[:-2], max(shape) // 2)


def _random_spectrum(amplitude: np.ndarray, noise: Noise, shape: tuple[int, int]) -> np.ndarray:
    spectrum = noise.phases(0, (amplitude.shape[0], amplitude.shape[1]))
    # For a real field, the zero and Nyquist columns must be conjugate-symmetric.
    half = (shape[0] - 1) // 2
    for column in (0, -1) if shape[1] % 2 == 0 else (0,):
        spectrum[..., : -half - 1 : -1, column] = spectrum[..., 1 : half + 1, column].conj()
    spectrum *= amplitude
    return spectrum


def _sorted_draws(coarse: np.ndarray, noise: Noise) -> np.ndarray:
    """Give each member's sorted normal draws to the cells by rank, ties in their stored order.

    The authors also scale them to unit variance, which cancels when the powers are matched.
    """
    flat = coarse.reshape(len(coarse), -1)
    draws = noise.normal(1, (coarse.shape[1], coarse.shape[2], 1)).reshape(-1, *flat.shape)
    # NaN sorts last, so a missing cell takes no draw from the others.
    draws = np.sort(np.where(np.isnan(flat), np.nan, draws))
    gaussian = np.empty_like(draws)
    gaussian[:, np.arange(len(flat))[:, None], np.argsort(flat, kind="stable")] = draws
    # The stored order alone would turn a uniform field into a ramp.
    varies = np.fmax.reduce(flat, axis=1) > np.fmin.reduce(flat, axis=1)
    return np.where(varies[:, None] & ~np.isnan(flat), gaussian, 0).reshape(-1, *coarse.shape)


def _normal_quantiles(coarse: np.ndarray) -> np.ndarray:
    """Give each cell the normal quantile of its rank, so that equal values stay equal."""
    flat = coarse.reshape(len(coarse), -1)
    missing = np.isnan(flat)
    ranks = scipy.stats.rankdata(np.where(missing, np.inf, flat), axis=1)
    count = np.maximum((~missing).sum(axis=1, keepdims=True), 1)
    return scipy.special.ndtri(np.where(missing, 0.5, (ranks - 0.5) / count)).reshape(coarse.shape)


def _merge(
    spectrum: np.ndarray, gaussian: np.ndarray, amplitude: np.ndarray, factor: int, level: float
) -> None:
    """Put the coarse field's coefficients in place of the noise, up to and including k₀."""
    rows, columns = gaussian.shape[-2:]
    limit = max(rows, columns) // 2
    if not limit:
        return
    # The fine grid's waves as far as the ring k₀, which reaches just beyond the coarse grid's.
    ky, kx = np.meshgrid(*(np.arange(-(n // 2) - 1, n // 2 + 2) for n in (rows, columns)))
    k = np.hypot(ky / rows, kx / columns) * max(rows, columns)
    ring = np.rint(k) == limit
    noise_power = np.square(amplitude[ky[ring], abs(kx[ring])], dtype=np.float64).mean()
    coefficients = scipy.fft.rfft2(gaussian)
    coarse_power = _ring_power(coefficients, (rows, columns))[..., -1:]
    # A Nyquist wave has no sign on the coarse grid, so the fine grid takes it with both.
    taken = (k > 0) & (k <= limit + 1e-9) & (kx >= 0)
    ky, kx = ky[taken], kx[taken]
    # The first fine centre lies (1 − 1/f)/2 coarse cells before the first coarse centre.
    shift = np.exp(-1j * np.pi * (1 - 1 / factor) * (ky / rows + kx / columns))
    matched = coefficients[..., ky, kx] * shift * np.sqrt(_ratio(noise_power, coarse_power)) / level
    # A field without power at its limit, a dry or uniform one, keeps the noise throughout.
    spectrum[..., ky, kx] = np.where(coarse_power > 1e-12, matched, spectrum[..., ky, kx])


def _lognormal(gaussian: np.ndarray, contrast: float) -> np.ndarray:
    """Compute exp(contrast · g / std g) in place. The mean of g must be zero."""
    flat = gaussian.reshape(*gaussian.shape[:-2], -1)
    flat *= contrast * np.sqrt(flat.shape[-1] / np.vecdot(flat, flat))[..., None]
    return np.exp(flat, out=flat).reshape(gaussian.shape)


def _smoother(length: int, sigma: float, periodic: bool) -> np.ndarray:
    """Gaussian smoothing along one fine axis, as a matrix.

    It is only used in ratios, so it needs no normalising.
    """
    distance = np.arange(length, dtype=np.float32)
    if periodic:
        distance = np.minimum(distance, length - distance)
    sigmas = distance / sigma
    return scipy.linalg.toeplitz(
        np.where(sigmas <= 4, np.exp(-0.5 * np.minimum(sigmas, 4) ** 2), 0)
    )


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / (below if below.min() > 0 else np.where(below > 0, below, np.inf))
