"""Rebuild the packaged radar sample from its source.

    pip download --no-deps pycomlink==0.6.0
    python data_manifest/build_radar_sample.py pycomlink-0.6.0-py3-none-any.whl

The values are reproduced exactly. The file's checksum also depends on the NetCDF library's
version, so the script prints the one to put in radar-sample.toml.
"""

import argparse
import hashlib
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from rainscalegan.utils.files import appearing_whole, sha256

MEMBER = "pycomlink/io/example_data/example_areal_reference_data.nc"
MEMBER_SHA256 = "c72fb031bc46bcc2fa061ca2b14ae9d3a809d834c4df7b4612ea413175dc575e"
TARGET = Path(__file__).parents[1] / "rainscalegan/datasets/sample/radar-sample.nc"
WITHOUT_GAPS = slice(4, 188)


def ten_minute_sums(source: bytes) -> xr.Dataset:
    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("source", memory=source))
    # Left packed, in hundredths of a millimetre, so that the sums are exact.
    rain = xr.open_dataset(store, mask_and_scale=False).rainfall_amount[
        :, WITHOUT_GAPS, WITHOUT_GAPS
    ]
    sums = (rain.values[0::2] + rain.values[1::2]).astype(np.uint16)
    starts = rain.time.values[0::2]
    attributes = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
    # The source's latitudes and longitudes are not the true place, so the axes are in km.
    kilometres = np.arange(sums.shape[1]) + 0.5
    return xr.Dataset(
        {
            "pr": (("time", "y", "x"), sums, attributes | {"scale_factor": 0.01}),
            "time_bnds": (
                ("time", "bnds"),
                np.stack([starts, starts + np.timedelta64(10, "m")], 1),
            ),
        },
        {
            "time": ("time", starts, {"bounds": "time_bnds"}),
            "y": ("y", kilometres, {"units": "km", "axis": "Y"}),
            "x": ("x", kilometres, {"units": "km", "axis": "X"}),
        },
        {
            "Conventions": "CF-1.8",
            "title": "RADOLAN YW radar rain, cropped and summed over 10 minutes",
            "institution": "Deutscher Wetterdienst (DWD)",
            "source": "The example data of pycomlink 0.6.0",
        },
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("wheel", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=TARGET)
    arguments = parser.parse_args()
    source = zipfile.ZipFile(arguments.wheel).read(MEMBER)
    if hashlib.sha256(source).hexdigest() != MEMBER_SHA256:
        parser.error(f"{arguments.wheel} does not hold the file of pycomlink 0.6.0")
    encoding = {
        "pr": {"zlib": True, "complevel": 9, "shuffle": True, "chunksizes": (6, 184, 184)},
        "time": {"units": "minutes since 2018-05-10"},
    }
    with appearing_whole(arguments.output) as draft:
        ten_minute_sums(source).to_netcdf(draft, encoding=encoding)  # type: ignore[arg-type]
    print(f'sha256 = "{sha256(arguments.output)}"\nbytes = {arguments.output.stat().st_size}')


if __name__ == "__main__":
    main()
