import pytest

from rarlab.reports import Scorecard


@pytest.mark.parametrize(
    ("published", "computed", "options", "tolerance", "verdict"),
    [
        (".500", 0.5005, {}, 0.0005, "match"),
        (".500", 0.5006, {}, 0.0005, "close"),
        ("0.5", 0.54, {}, 0.05, "match"),
        (".500", 0.515, {"published_se": 0.003, "computed_se": 0.004}, 0.0155, "match"),
        (".500", 0.511, {}, 0.0005, "differs"),
        ("1.7e-4", 1.74e-4, {}, 5e-6, "match"),
        ("122", 123.1, {"proportion": False}, 0.5, "close"),
        ("0.100", 0.105, {"proportion": False}, 0.0005, "differs"),
        (".500", float("nan"), {}, 0.0005, "differs"),
    ],
)
def test_verdicts(published, computed, options, tolerance, verdict):
    card = Scorecard()
    card.add("item", published, computed, **options)
    row = card.table.iloc[0]
    assert (row["tolerance"], row["verdict"]) == (pytest.approx(tolerance), verdict)
    assert ("unknown" in row["note"]) == (verdict == "differs")
