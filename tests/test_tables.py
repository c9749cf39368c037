import csv
import io

from paper_repro import outputs
from rainscalegan.utils import tables


def test_users_text_stays_text():
    rows = [["name", "score"], ["=1+1|<b>", -0.5], ["gap", float("nan")]]
    assert list(csv.reader(io.StringIO(outputs.as_csv(rows))))[1:] == [
        ["'=1+1|<b>", "-0.5"],
        ["gap", ""],
    ]
    assert tables.as_markdown(rows).splitlines()[2] == r"| =1+1\|\<b\> | -0.500 |"
