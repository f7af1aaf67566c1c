import datetime

import pandas as pd
import pytest

import rarlab as rl
from rarlab.analysis.logs import dates

DAYS = [datetime.date(*x) for x in [(2022, 11, 28), (2022, 12, 3), (2023, 1, 2), (2023, 3, 14)]]


def read(cells, name="date", ids=None, **options):
    lines = [f"{'AB'[at % 2]};1;{x};{ids[at] if ids else ''}" for at, x in enumerate(cells)]
    header = f"arm;outcome;{name};{'id' if ids else 'remark'}"
    return rl.read_trial("\n".join([header, *lines]).encode(), **options)


def places(data):
    return (data.log["row"] - 2).tolist()


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%y-%m-%d", "%y/%m/%d", "%Y年%m月%d日"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d. %m. %Y", "%d %m %Y", "%a %d/%m/%Y"),
        *("%d%b%Y", "%d%b%y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %B %d, %Y", "%Y-%b-%d"),
        *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%y%m%d", "%d%m%y", "%Y%m%d0930", "%Y%m%dT093000"),
        *("%d%b%Y:09:30:00", "%d/%m/%Y 9:30 PM", "%d.%m.%Y 09.30", "09:30 %d/%m/%Y"),
        *("%Y-%m-%dT09:30:00Z", "%a %b %d 09:30:00 IST %Y", "%a, %d %b %Y 09:30:00 +0100"),
    ],
)
def test_every_spelling_of_a_date_gives_the_same_order(form):
    shuffled = [DAYS[at].strftime(form) for at in (2, 0, 3, 1)]
    for cells in (shuffled, [x.lstrip("0") if x.isdigit() else x.upper() for x in shuffled]):
        data = read(cells)
        assert places(data) == [1, 3, 0, 2]
        assert "sorted by 'date'" in data.reading


@pytest.mark.parametrize(
    ("cells", "name", "order"),
    [
        (["45300", "44999", "45001.5"], "date", [1, 2, 0]),
        (["2024-01-10", "45300", "2024-01-08"], "date", [2, 1, 0]),
        (["3. März 2024", "2 déc. 2023", "9 de enero de 2024"], "date", [1, 2, 0]),
        (["13/01/24", "14/01/24", "12/02/24"], "date", [0, 1, 2]),
        (["2024-05-02 10:00", "2024-05-02", "2024-05-02 11:00"], "date", [0, 1, 2]),
        (["998", "999", "1,000", "1,001"], "seq", [0, 1, 2, 3]),
        (["1.001", "999", "1.000"], "seq", [1, 2, 0]),
        (["1 001", "999", "1'000"], "seq", [1, 2, 0]),
        (["R-10", "R-9", "R-11"], "seq", [1, 0, 2]),
        (["2024-02-02", "2024-02-01"], "RANDDT", [1, 0]),
        (["2024-02-02", "2024-02-01"], "rand_date", [1, 0]),
        (["2024-02-02", "2024-02-01"], "Randomized On", [1, 0]),
    ],
)
def test_other_ways_to_write_an_order(cells, name, order):
    assert places(read(cells, name)) == order


@pytest.mark.parametrize(
    "clocks",
    [
        ("12:00 UTC+2", "06:00 UTC-5", "12:00 UTC"),
        ("15:30 GMT+05:30", "03:00 GMT-0800 (Pacific Standard Time)", "12:00Z"),
        ("11:00 CET", "06:00 EST", "06:00 CST"),
        ("19:00 Asia/Tokyo", "06:00 America/New_York", "13:00+01:00[Europe/Paris]"),
    ],
)
def test_time_zones(clocks):
    cells = [f"2024-01-15 {clock}" for clock in clocks]
    assert places(read(cells)) == [0, 1, 2]
    assert places(read(cells[::-1])) == [2, 1, 0]


@pytest.mark.parametrize(
    ("cells", "name", "message", "options", "order"),
    [
        (["01022024", "02012024"], "date", "day or the month", {"dayfirst": True}, [1, 0]),
        (["1. 2. 2024", "2. 1. 2024"], "date", "day or the month", {"dayfirst": False}, [0, 1]),
        (["24-01-15", "24-02-14"], "date", "day or the year", {"dayfirst": False}, [0, 1]),
        (["31012024", "30022024", "1032024"], "date", "row 3", {"order": False}, [0, 1, 2]),
        (["28.01", "03.02"], "date", "not a date", {"order": False}, [0, 1]),
        (
            ["2024-01-15 16:00 IST", "2024-01-15 12:00 UTC"],
            "date",
            "zone",
            {"order": False},
            [0, 1],
        ),
        (["1,500", "20", "3"], "seq", "decimal=", {"decimal": ","}, [0, 2, 1]),
        ([1, 2, 3, 1, 2], "seq", "start again.*row 5", {"order": "seq"}, [0, 3, 1, 4, 2]),
        ([9, 7, 7, 4], "date", "newest patient is first", {"order": "date"}, [3, 2, 1, 0]),
        ([2, "", 1], "date", "row 3 has no order", {"order": False}, [0, 1, 2]),
    ],
)
def test_no_row_is_moved_on_a_guess(cells, name, message, options, order):
    with pytest.raises(ValueError, match=message):
        read(cells, name)
    assert places(read(cells, name, **options)) == order


def test_ids_settle_ties_if_they_agree_with_the_dates():
    assert places(read([9, 7, 7, 4], ids=["P11", "P10", "P9", "P8"])) == [3, 2, 1, 0]
    assert places(read([9, 7, 7, 4], ids=[4, 2, 3, 1])) == [3, 1, 2, 0]
    assert places(read([7, 9, 7, 4], ids=[4, 2, 3, 1])) == [3, 0, 2, 1]


def frame(**columns):
    return rl.read_trial(pd.DataFrame({"arm": list("ABAB"), "outcome": 1} | columns))


def test_dates_replace_a_sequence_that_restarts_and_check_one_that_does_not():
    days = [DAYS[at] for at in (0, 3, 1, 2)]
    restarts = frame(seq=[1, 2, 1, 2], randdt=days)
    by_site = frame(seq=[1, 2, 5, 6], entry_date=days)
    assert (restarts.log["row"].tolist(), restarts.columns["order"]) == ([1, 3, 4, 2], "randdt")
    assert by_site.log["row"].tolist() == [1, 2, 3, 4]
    assert "order='entry_date'" in by_site.warnings[0]


@pytest.mark.parametrize("rival", ["enrolment_date", "Date of entry", "ENRLDT", "date", "seq"])
@pytest.mark.parametrize("name", ["RANDDT", "Date randomised", "allocation_date"])
def test_the_date_of_randomization_beats_any_other_order(name, rival):
    data = frame(**{rival: [1, 2, 3, 4] if rival == "seq" else DAYS, name: DAYS[::-1]})
    assert (data.log["row"].tolist(), data.columns["order"]) == ([4, 3, 2, 1], name)
    assert f"{name!r} was preferred to {rival!r}" in data.reading
    assert len(data.warnings) == (rival == "seq")


def test_numbers_are_used_only_while_they_agree_with_the_randomization():
    tied = frame(seq=[2, 1, 3, 4], randdt=[DAYS[0], *DAYS[:3]])
    assert (tied.log["row"].tolist(), tied.warnings) == ([2, 1, 3, 4], ())
    assert "'seq' was preferred to 'randdt'" in tied.reading
    assert frame(seq=["AB", "BA", "AB", ""], randdt=DAYS).columns["order"] == "randdt"
    assert frame(seq=[1, 2, 1, 2], entry_date=DAYS, randdt=DAYS).columns["order"] == "randdt"
    assert frame(seq=[1, 2, 3, 4], rand_seq=[4, 3, 2, 1]).columns["order"] == "rand_seq"


def test_the_time_of_enrollment_is_not_that_of_randomization():
    data = frame(rand_date=DAYS[0], enrol_time=["9:05", "14:00", "8:30", "10:00"])
    assert data.log["row"].tolist() == [1, 2, 3, 4]


def test_a_column_of_times_goes_with_the_dates():
    data = frame(rand_date=DAYS[0], rand_time=["9:05", "14:00", "8:30", "10:00"])
    assert data.log["row"].tolist() == [3, 1, 4, 2]


def test_the_order_is_always_stated():
    assert "taken to be the file's" in frame().reading
    assert "'seen_dt', give order=" in frame(seen_dt=DAYS).reading
    assert "the file's, which agrees with 'date'" in frame(date=DAYS).reading
    assert "order='id'" in frame(id=[4, 3, 2, 1]).warnings[0]
    assert "blank in row 2" in frame(randdt=[DAYS[0], None, *DAYS[2:]]).warnings[0]


MOMENTS = [
    datetime.datetime(*x)
    for x in [
        (2023, 12, 28, 9, 5),
        (2024, 1, 13, 2, 10),
        (2024, 1, 13, 14, 1),
        (2024, 1, 13, 14, 30),
    ]
]


@pytest.mark.parametrize(
    "day",
    ["%d-%b-%y", "%d %b %Y", "%b %d, %Y", "%Y-%b-%d", "%d.%m.%y", "%Y-%m-%d", "%d%b%y", "%Y%m%d"],
)
@pytest.mark.parametrize(
    "form",
    [
        *("{} %H.%M", "{} %H.%M.%S", "{} %I.%M.%S.%f %p", "{} %I.%M %p", "{} %Hh%M", "%H.%M {}"),
        *("{} %I.%M.%S,%f000 %p +00:00", "{}-%H.%M.%S.%f", "{}T%H.%M.%S", "{} %H.%M UTC"),
    ],
)
def test_a_time_with_dots_is_the_same_moment(day, form):
    texts = [each.strftime(form.format(day)) for each in MOMENTS]
    (reading,) = dates.readings(texts, dayfirst=True).values()
    assert [reading[text].when for text in texts] == MOMENTS
    assert places(read([texts[at] for at in (3, 0, 2, 1)])) == [1, 3, 2, 0]


@pytest.mark.parametrize("text", ["08-JAN-24 02-10-05", "08 Jan 24 11 12", "2024-01-08 14.3"])
def test_a_time_that_is_unclear_is_not_taken_for_a_date_or_a_zone(text):
    with pytest.raises(ValueError, match=r"row 3 has .* not a date"):
        read(["2024-01-05", text])


def test_a_tuesday_is_not_march():
    assert places(read(["mar 16/01/2024", "lun 15/01/2024"])) == [1, 0]


@pytest.mark.parametrize(
    ("name", "times"),
    [("rand_time", [14.3, 9.0, 14.05]), ("time", ["14.30", "9.00", "14.05"])],
)
def test_a_column_of_times_may_have_dots(name, times):
    log = pd.DataFrame({"arm": [*"ABA"], "y": 1, "rand_date": "2024-01-08", name: times})
    assert rl.read_trial(log).log["row"].tolist() == [2, 3, 1]


def test_an_outcome_called_time_is_no_clock():
    log = pd.DataFrame({"arm": [*"ABA"], "date": "2024-01-08", "time": ["14.30", "09.10", "12.05"]})
    assert rl.read_trial(log, outcome="time").log["row"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", ["RANDNO", "Randomization Number", "rand_id"])
@pytest.mark.parametrize("form", ["{}", "R-{}", "01-{}"])
def test_randomization_numbers_that_disagree_get_a_note(name, form):
    data = read([form.format(x) for x in (9, 11, 10, 12)], name)
    assert places(data) == [0, 1, 2, 3]
    assert f"Row 4 was taken to be after row 3, but has a lower {name!r}" in data.reading
    assert name not in read([*(form.format(x) for x in (9, 10)), "", form.format(12)], name).reading


def test_randomization_numbers_can_be_the_order():
    data = read([9, 11, 10, 12], "RANDNO", order="RANDNO")
    assert places(data) == [0, 2, 1, 3]
    assert "lower" not in data.reading
