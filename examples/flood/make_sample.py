"""Write the inputs of docs/flood-study.md into the working folder, from the shipped radar sample.

daily.nc is four days on cells of 8 km, truth.nc the same days' hours at 1 km, and radar.nc six
earlier days. The sample has no true location, so it gets an invented one, under basins.geojson.
"""

import numpy as np
import xarray as xr

import rainscalegan as rsg

SIDE, KM_PER_DEGREE = 64, 111.2


def placed(hours: xr.DataArray) -> xr.DataArray:
    """Cut out a corner, and put it at 50°N, 10°E."""
    north = np.arange(SIDE) / KM_PER_DEGREE
    corner = hours[:, :SIDE, :SIDE].rename(y="lat", x="lon")
    return corner.assign_coords(
        lat=("lat", 50 + north, {"units": "degrees_north"}),
        lon=("lon", 10 + north / np.cos(np.deg2rad(50)), {"units": "degrees_east"}),
    )


if __name__ == "__main__":
    sample = rsg.load_dataset("radar-sample")
    placed(sample.training).to_netcdf("radar.nc")
    placed(sample.test).to_netcdf("truth.nc")
    rsg.coarsen(placed(sample.test), factor=8, time_factor=24).to_netcdf("daily.nc")
