"""What the synthetic sets are made of."""

import dataclasses

import numpy as np
import scipy.fft
import xarray as xr


@dataclasses.dataclass(frozen=True)
class Generated:
    fine: xr.Dataset
    coarse: xr.Dataset | None = None
    static: xr.Dataset | None = None


def power_law(
    random: np.random.Generator, shape: tuple[int, ...], *, slope: float, longest: float
) -> np.ndarray:
    """Periodic Gaussian fields of unit variance, whose 2-D power falls as k^−slope.

    The power is flat at wavelengths above `longest` cells.
    """
    rows, columns = shape[-2:]
    squared = np.fft.fftfreq(rows)[:, None] ** 2 + np.fft.fftfreq(columns) ** 2
    amplitude = (squared + longest**-2.0) ** (-slope / 4)
    amplitude /= np.sqrt(np.mean(amplitude**2))
    white = scipy.fft.rfft2(random.standard_normal(shape, np.float32))
    half = amplitude[:, : columns // 2 + 1].astype(np.float32)
    return scipy.fft.irfft2(white * half, (rows, columns))
