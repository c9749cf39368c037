"""Rain-like fields of any size, for benchmarks whose result depends on size alone."""

import numpy as np
import scipy.ndimage
import xarray as xr


def daily_rain(
    days: np.ndarray, latitude: np.ndarray, longitude: np.ndarray, seed: int = 0
) -> xr.DataArray:
    noise = np.random.default_rng(seed).standard_normal(
        (len(days), len(latitude), len(longitude)), np.float32
    )
    smooth = scipy.ndimage.gaussian_filter(noise, 2, axes=(1, 2), mode="wrap")
    values = 4 * np.maximum(smooth / smooth.std() + 0.3, 0) ** 2
    coordinates = {
        "time": days.astype("datetime64[ns]"),
        "latitude": latitude,
        "longitude": longitude,
    }
    return xr.DataArray(values, coordinates, list(coordinates), "pr", {"units": "mm day-1"})
