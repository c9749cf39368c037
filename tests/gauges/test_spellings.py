"""Gauges in random spellings give the same series, or a refusal that names the cause."""

import csv
import io
import random

import numpy as np
import pandas as pd
import pytest

from rainscalegan import InputError
from rainscalegan.io.gauges import open_gauges

pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")

NAMES = ["Bragança", "007", "NA", "=1+1", "Madrid (Retiro)", "Foz; Douro", "Sagres, Cabo", "Rain"]
DATES = {
    "%Y-%m-%d": None,
    "%Y/%m/%d": None,
    "%Y%m%d": None,
    "%d %b %Y": None,
    "%d-%b-%y": None,
    "%B %d, %Y": None,
    "%a %d %B %Y": None,
    "%d/%m/%Y": "dmy",
    "%d.%m.%Y": "dmy",
    "%d/%m/%y": "dmy",
    "%m/%d/%Y": "mdy",
}
CLOCKS = [" %H:%M", " %H:%M:%S", " %I:%M %p", " %H:%M UTC"]
HEADINGS = {"Rain (mm)": 1, "precip_mm": 1, "pr": 1, "RR [0.1 mm]": 0.1, "Rainfall (in)": 25.4}
TITLES = [[], [["Rainfall report"], []], [["Source:", "the water board"], ["Date:", "2021-03-04"]]]


def random_gauges(rng):
    """Depths in each step, by time and station, and the stations' places."""
    names, hours = rng.sample(NAMES, rng.randint(2, 4)), rng.choice([1, 6, 24])
    first = pd.Timestamp(2019, rng.randint(1, 12), rng.choice([2, 9, 27]))
    stamps = pd.date_range(first, periods=rng.randint(6, 12), freq=f"{hours}h")
    depths = [[rng.choice([0, 0, np.nan, rng.randint(1, 900) / 10]) for _ in names] for _ in stamps]
    places = {name: (rng.randint(-80, 80) + 0.125, rng.randint(-170, 170) + 0.25) for name in names}
    return pd.DataFrame(depths, stamps, names), places, hours


def write_at_random(rng, depths, places, hours, folder):
    """Return the path, the table of stations if it is needed, and any order of day and month."""
    delimiter, mark = rng.choice([",.", ";,", ";.", "\t,", "\t.", ",,"])
    form, order = rng.choice(list(DATES.items()))
    form += rng.choice(CLOCKS) if hours < 24 else ""
    heading, size = rng.choice(list(HEADINGS.items()))
    encoding, ending = rng.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"]), rng.choice("\n\r")

    def number(value):
        return f"{value:.8g}".replace(".", mark)

    def amount(value, size=1):
        if np.isnan(value):
            return rng.choice(["", "-9999", "NA", "-99.9"])
        return number(value / size) if value else rng.choice(["0", "T", number(0.0), "trace"])

    def write(name, rows):
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator=ending.replace("\r", "\r\n"))
        writer.writerows(rng.choice(TITLES) + rows + [[]] * rng.randint(0, 2))
        (folder / name).write_bytes(text.getvalue().encode(encoding))
        return folder / name

    time = rng.choice(["time", "Date", "DATUM", "Timestamp (UTC)"])
    place = rng.choice([["station", "lat", "lon"], ["Name", "Latitude (°N)", "Longitude (°E)"]])
    if rng.random() < 0.5:
        rows = [[at.strftime(form), *map(amount, row)] for at, row in depths.iterrows()]
        table = [place, *([name, *map(number, places[name])] for name in sorted(places))]
        return write("g.csv", [[time, *depths], *rows]), write("stations.csv", table), order
    rows = [
        [at.strftime(form), name, *map(number, places[name]), amount(value, size)]
        for name in depths
        for at, value in depths[name].items()
    ]
    rng.shuffle(rows)
    columns = rng.sample(range(5), 5)
    rows = [[row[at] for at in columns] for row in [[time, *place, heading], *rows]]
    return write("g.csv", rows), None, order


@pytest.mark.parametrize("seed", range(40))
def test_any_spelling_gives_the_same_series_or_asks_for_the_order(seed, tmp_path):
    rng = random.Random(seed)
    depths, places, hours = random_gauges(rng)
    path, stations, order = write_at_random(rng, depths, places, hours, tmp_path)
    stamps, asked = depths.index, None
    if order and stamps.day.max() <= 12 and (stamps.day != stamps.month).any():
        with pytest.raises(InputError, match=r"g\.csv: line \d+: .*--date-order"):
            open_gauges(path, stations=stations)
        asked = order
    gauges = open_gauges(path, stations=stations, date_order=asked)
    assert sorted(gauges.station.values) == sorted(depths)
    gauges = gauges.sel(station=list(depths))
    assert gauges.units == ("mm day-1" if hours == 24 else "mm h-1")
    np.testing.assert_array_equal(gauges.time, stamps)
    np.testing.assert_allclose(gauges, depths / (hours % 24 or 1), rtol=1e-5)
    np.testing.assert_array_equal(np.transpose([gauges.lat, gauges.lon]), list(places.values()))
