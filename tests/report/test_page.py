"""Users' text stays text."""

import pandas as pd
from support import LOCAL, sis

import epifit as ef
from epifit.data.export import csv_text


def test_labels_stay_text_in_exports_and_reports():
    assert csv_text(pd.DataFrame({"=a": ["=1+1", "ok"], "n": [-1, 2]})) == "'=a,n\n'=1+1,-1\nok,2\n"
    label = r"<script>alert(1)</script> $\frac{$"
    search = {"starts": 1, "final": {"particles": 16}}
    keys = {"name": label, "run.tracking": False, "search": search}
    data = pd.DataFrame({"day": [1, 2], "cases": [1, 2]})
    found = ef.study(
        "compare", sis(), data, variants=[{"name": label, "parameters": {"beta": 1}}], **LOCAL | {"set": keys}
    )
    page = found.report.read_text()
    assert "<script>" not in page and page.count("&lt;script&gt;") >= 3 and "https:" not in page
