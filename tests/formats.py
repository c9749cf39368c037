"""Writers of small GRIB, radar and raster files, as their providers write them."""

import h5py
import numpy as np
import pyproj
import pytest

LAEA = "+proj=laea +lat_0=55 +lon_0=10 +x_0=1950000 +y_0=-2100000 +units=m +ellps=WGS84"
NCEP_TOTAL = {"centre": 7, "productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 1}
NCEP_TOTAL |= {"discipline": 0, "parameterCategory": 1, "parameterNumber": 8}
NCEP_MEAN_RATE = NCEP_TOTAL | {"typeOfStatisticalProcessing": 0, "parameterNumber": 7}
ECMWF_TOTAL = {"paramId": 228, "stepType": "accum"}


def write_grib(path, messages, *, edition=2, cell=0.25, sample=None):
    """Each message is (keys, values), whose rows run north from 40°N, and columns east from 5°E."""
    eccodes = pytest.importorskip("eccodes")
    with path.open("wb") as file:
        for keys, values in messages:
            message = eccodes.codes_grib_new_from_samples(sample or f"regular_ll_sfc_grib{edition}")
            rows, columns = np.shape(values)
            grid = {
                "Ni": columns,
                "Nj": rows,
                "latitudeOfFirstGridPointInDegrees": 40 + cell * (rows - 1),
                "latitudeOfLastGridPointInDegrees": 40.0,
                "longitudeOfFirstGridPointInDegrees": 5.0,
                "longitudeOfLastGridPointInDegrees": 5 + cell * (columns - 1),
                "iDirectionIncrementInDegrees": cell,
                "jDirectionIncrementInDegrees": cell,
            }
            usual = {"dataDate": 20210301, "dataTime": 0, "bitsPerValue": 24}
            for key, value in (({} if sample else grid) | usual | keys).items():
                eccodes.codes_set(message, key, value)
            values = np.asarray(values, float)[::-1].ravel()
            if np.isnan(values).any():
                eccodes.codes_set(message, "bitmapPresent", 1)
            eccodes.codes_set_values(message, np.nan_to_num(values, nan=9999))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


def totals_over(ranges, hourly, keys=NCEP_TOTAL, scale=1):
    """A message for each (first hour, last hour), with the sum of `hourly` over it."""
    return [
        (keys | {"stepRange": f"{first}-{last}"}, scale * np.sum(hourly[first:last], 0, float))
        for first, last in ranges
    ]


def write_odim(path, stored, *, kind="COMP", level="dataset1/data1", projection=LAEA, **what):
    """Rows run south from 3,000 km below the origin, in cells of 2 km. It has a quality field."""
    rows, columns = stored.shape
    west, north = 1_800_000, -3_000_000
    x, y = (west, west + 2000 * columns), (north - 2000 * rows, north)
    longitudes, latitudes = pyproj.Proj(projection)(x, y, inverse=True)
    usual = {"quantity": "RATE", "gain": 1.0, "offset": 0.0, "nodata": 255.0, "undetect": 0.0}
    groups = {
        "what": {"object": kind, "date": "20210301", "time": what.get("endtime", "120000")},
        "where": {"projdef": projection, "xsize": columns, "ysize": rows}
        | {"xscale": 2000.0, "yscale": 2000.0}
        | dict(zip(("LL_lon", "UR_lon", "LL_lat", "UR_lat"), longitudes + latitudes, strict=True)),
        f"{level}/what": usual | what,
        "dataset2/what": usual | {"quantity": "QIND"},
    }
    with h5py.File(path, "w") as file:
        file.create_dataset("dataset1/data1/data", data=stored, compression="gzip")
        file["dataset2/data1/data"] = np.ones(stored.shape)
        _set_attributes(file, groups)
    return path


def write_geotiff(path, bands, *, crs="EPSG:4326", corner=(5, 44), cell=0.5, tags=None, **options):
    """Rows run south from `corner`. `units`, `scales` and `descriptions` have an entry a band."""
    rasterio = pytest.importorskip("rasterio")
    bands = np.reshape(bands, (-1, *np.shape(bands)[-2:]))
    later = {key: options.pop(key) for key in ("units", "scales", "descriptions") if key in options}
    transform = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    options = {
        "driver": "GTiff",
        "dtype": bands.dtype,
        "crs": crs,
        "transform": transform,
    } | options
    with rasterio.open(path, "w", **shape, **options) as file:
        if tags:
            file.update_tags(1, **tags)
        for key, value in later.items():
            setattr(file, key, value)
        file.write(bands)
    return path


def write_knmi(path, stored, parameter="ACCUMULATED_PRECIPITATION_[MM]"):
    """The upper left part of the Dutch grid, in 0.01 mm over the five minutes before midnight."""
    groups = {
        "overview": {
            "product_datetime_start": "28-FEB-2021;23:55:00.000",
            "product_datetime_end": "28-FEB-2021;24:00:00.000",
        },
        "geographic": dict(
            zip(("geo_number_rows", "geo_number_columns"), stored.shape, strict=True)
        )
        | {"geo_row_offset": 3650.0, "geo_column_offset": 0.0}
        | {"geo_pixel_size_x": 1.0, "geo_pixel_size_y": -1.0},
        "geographic/map_projection": {
            "projection_proj4_params": "+proj=stere +lat_0=90 +lon_0=0.0 +lat_ts=60.0 "
            "+a=6378.137 +b=6356.752 +x_0=0 +y_0=0"
        },
        "image1": {"image_geo_parameter": parameter},
        "image1/calibration": {
            "calibration_formulas": "GEO=0.01*PV+0.0",
            "calibration_missing_data": 65535,
            "calibration_out_of_image": 65534,
        },
    }
    with h5py.File(path, "w") as file:
        _set_attributes(file, groups)
        file.create_dataset("image1/image_data", data=stored.astype("u2"), compression="gzip")
    return path


def write_radolan(path, stored, product="RW", version=3):
    """Rows run north. The values are 0.1 mm in the hour to 20:50 on 10 August 2014."""
    rows, columns = stored.shape
    rest = f"VS{version:2}SW   2.13.1PR E-01INT  60GP{rows:4}x{columns:4}MS  5<boo>\x03"
    length = 26 + len(rest) + 2 * stored.size
    header = f"{product}102050100000814BY{length:7}{rest}"
    path.write_bytes(header.encode() + stored.astype("<u2").tobytes())
    return path


def _set_attributes(file, groups):
    for name, attributes in groups.items():
        for key, value in attributes.items():
            text = np.bytes_(value) if isinstance(value, str) else value
            file.require_group(name).attrs[key] = text
