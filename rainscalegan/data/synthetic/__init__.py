"""Data sets that are generated from a seed. They stand in for data, and are not observations."""

import functools
from collections.abc import Callable

from rainscalegan.data.synthetic import hindcast, regions
from rainscalegan.data.synthetic.random_fields import Generated
from rainscalegan.errors import InputError

_GENERATORS: dict[str, Callable[[], Generated]] = {
    "hindcast": hindcast.hindcast,
    "hindcast-predictors": hindcast.with_four_predictors,
    "mountains": regions.mountains,
    "plains": regions.plains,
    "wider-plains": regions.wider_plains,
}


@functools.lru_cache(maxsize=1)
def generate(name: str) -> Generated:
    if name not in _GENERATORS:
        raise InputError(f"There is no synthetic set {name!r}, only {', '.join(_GENERATORS)}.")
    return _GENERATORS[name]()
