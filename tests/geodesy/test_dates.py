"""Dates as people and programs write them."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from datumgrid.geodesy.dates import DateColumn, distinct_years, parse_epoch

DAY = 2012 + 324 / 366  # the start of 20 November 2012: MJD 56251, and the Tuesday of GPS week 1715
HOUR = 1 / 366 / 24


@pytest.mark.parametrize(
    "text",
    [
        *["2012-11-20", "2012/11/20", "2012.11.20", "2012 11 20", "2012_11_20", "20121120", "2012年11月20日"],
        *[
            "20-Nov-2012",
            "20 Nov 2012",
            "20NOV2012",
            "November 20, 2012",
            "Tuesday, 20th of November 2012",
            "20-Nov-12",
        ],
        *["2012-Nov-20", "Nov. 20, 2012", "2012-325", "2012:325", "2012/325", "2012:325:00000", "12:325:00000"],
        *["20/11/2012", "11/20/2012", "20.11.2012", "20-11-2012", "11/20/12"],
        *["2555-11-20", "20/11/2555", "20 พ.ย. 2555", "20 พฤศจิกายน พ.ศ. 2555", "20 พ.ย. 55", "20 พ.ย. 2012"],
        "วันอังคารที่ 20 พฤศจิกายน 2555",
    ],
)
def test_a_day(text):
    assert parse_epoch(text) == pytest.approx(DAY, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        *["2012-11-20 10:00:00.0 UTC+07:00", "2012-11-20 03:00:00 UTC", "2012/11/20 3:00", "2012-11-20T03:00:00Z"],
        *[
            "2012/11/20 10:00:00+07",
            "2012-11-19T22:00-0500",
            "11/20/2012 3:00:00 AM",
            "20121120T030000",
            "20121120030000",
        ],
        *[
            "2012:11:20 03:00:00",
            "2012-11-20_03-00-00",
            "2012 11 20 03 00 00.0",
            "2012:325:10800",
            "20 พ.ย. 2555 เวลา 03.00 น.",
        ],
        *[
            "Tue Nov 20 03:00:00 GMT 2012",
            "Tue Nov 20 2012 10:00:00 GMT+0700 (Indochina Time)",
            "2012/11/20 03:00:00.000 GPST",
        ],
    ],
)
def test_a_moment(text):
    assert parse_epoch(text) == pytest.approx(DAY + 3 * HOUR, abs=1e-9)


@pytest.mark.parametrize(
    ("heading", "text", "likely"),
    [
        ("MJD", "56251", "MJD"),
        ("date (Excel serial)", "41233", "Excel serial"),
        ("GPS week", "1715 172800.000", "GPS week"),
        ("JD", "2456251.5", "Julian day"),
        ("epoch [yyyy.doy]", "2012.325", "day of the year"),
        ("year_doy", "2012325", "day of the year"),
        ("unix time", "1353369600", "Unix"),
        ("date (dd/mm/yy)", "20/11/12", "day-first or year-first"),
    ],
)
def test_a_count_is_read_only_where_the_heading_says_so(heading, text, likely):
    assert DateColumn(heading).years([text])[0] == pytest.approx([DAY], abs=1e-9)
    complaints = (column := DateColumn("date")).years([text])[1]
    assert likely in (message := complaints.get(0, column.doubt)) and "--dates" in message


@pytest.mark.parametrize(
    "text",
    [
        "",
        "21.93",
        "nan",
        "2021-13-01",
        "2021-02-30",
        "2021-366",
        "2021-00-10",
        "20/11/55",
        "1700.5",
        "2400",
        "soon",
        "1 2 3 4",
    ],
)
def test_what_is_no_epoch(text):
    with pytest.raises(ValueError, match="not an epoch"):
        parse_epoch(text)


def test_a_column_shows_its_order():
    may_6, june_5 = parse_epoch("2012-05-06"), parse_epoch("2012-06-05")
    assert DateColumn("date").years(["05/06/2012", "20/11/2012"])[0][0] == june_5
    assert DateColumn("date").years(["05/06/2012", "11/20/2012"])[0][0] == may_6
    assert DateColumn("date", "month-first").years(["05/06/2012"])[0][0] == may_6
    assert DateColumn("date").years(["2012.325", "2012.888"])[0][0] == 2012.325 == parse_epoch("2012.325")
    assert "is not day-first" in DateColumn("date").years(["20/11/2012", "11/20/2012"])[1][1]

    column = DateColumn("date")
    column.years(["05/05/2012"])
    assert not column.doubt
    column.years(["05/06/2012"])
    assert "'05/06/2012' could be day-first or month-first" in column.doubt

    column = DateColumn("date")
    assert distinct_years({column: ["05/06/2012", "20/11/2012"]})[0] == june_5
    assert column.years(["05/06/2012"])[0][0] == june_5 and not column.doubt


def test_a_buddhist_year_is_mentioned_and_keeps_the_christian_leap_day():
    assert parse_epoch("29/02/2555", notes := []) == pytest.approx(parse_epoch("2012-02-29", notes), abs=1e-9)
    assert len(notes) == 1 and "Buddhist" in notes[0].text


FORMS = ["%Y-%m-%d %H:%M:%S", "%Y/%m/%d %I:%M:%S %p", "%d %B %Y %H:%M:%S", "%b %d, %Y %H:%M:%S", "%Y%m%dT%H%M%S"]


@given(st.datetimes(datetime(1900, 1, 1), datetime(2099, 12, 31)), st.sampled_from(FORMS))
def test_any_moment_comes_back(moment, form):
    year = parse_epoch(moment.strftime(form))
    start, end = datetime(int(year), 1, 1), datetime(int(year) + 1, 1, 1)
    assert abs(start + (year % 1) * (end - start) - moment) < timedelta(seconds=1.01)


@given(st.text("0123456789-/.:T +UZNovพย", max_size=24))
def test_any_text_is_a_year_or_a_complaint(text):
    years, complaints = DateColumn("date").years([text])
    assert bool(complaints) != (1850 <= years[0] <= 2150)
