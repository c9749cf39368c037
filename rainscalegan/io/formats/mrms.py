"""The rain products of NOAA's MRMS, whose GRIB table is its own and whose flags are undeclared."""

import dataclasses
import re
from typing import Any

from rainscalegan.fields.times import HOUR
from rainscalegan.io.conventions.providers import NEGATIVES_ARE_FLAGS

_DISCIPLINE = 209
_CATEGORY = 6
_HOURS = (1, 3, 6, 12, 24, 48, 72)
# Each family takes seven parameter numbers, one for each of those lengths.
_FAMILIES = {
    2: "RadarOnly_QPE_{:02}H",
    9: "GaugeCorr_QPE_{:02}H",
    16: "GaugeOnly_QPE_{:02}H",
    23: "MountainMapper_QPE_{:02}H",
    30: "MultiSensor_QPE_{:02}H_Pass1",
    37: "MultiSensor_QPE_{:02}H_Pass2",
}


@dataclasses.dataclass(frozen=True)
class Product:
    name: str
    seconds: int | None
    """The span that ends at the stamp; none for a rate."""

    @property
    def attributes(self) -> dict[str, Any]:
        kind = "lwe_thickness_of_precipitation_amount" if self.seconds else "lwe_precipitation_rate"
        units = "mm" if self.seconds else "mm/h"
        return {"standard_name": kind, "units": units, NEGATIVES_ARE_FLAGS: 1}


_PRODUCTS = {1: Product("PrecipRate", None), 45: Product("RadarOnly_QPE_15M", HOUR // 4)} | {
    first + place: Product(name.format(hours), hours * HOUR)
    for first, name in _FAMILIES.items()
    for place, hours in enumerate(_HOURS)
}


def by_number(discipline: int, category: int, number: int) -> Product | None:
    return _PRODUCTS.get(number) if (discipline, category) == (_DISCIPLINE, _CATEGORY) else None


def by_file_name(name: str) -> Product | None:
    """From a name such as `MRMS_PrecipRate_00.00_20190610-000000`."""
    named = (one for one in _PRODUCTS.values() if re.search(rf"(^|_){one.name}_00\.00_", name))
    return next(named, None)
