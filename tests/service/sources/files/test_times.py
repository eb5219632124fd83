"""Times that are easy to misread: packed digits, short years, zones in headers, swapped days."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.service.sources.files.samples import moment, saved, write, xlsx
from tickwatch.service.schema.errors import InputError
from tickwatch.service.sources.files import DateOrder, ReadOptions, read_tables

MARCH = datetime(2024, 3, 1)
HOURS = [MARCH + timedelta(hours=at) for at in range(60)]
DAYS = [MARCH + timedelta(days=at) for at in range(60)]


@pytest.fixture
def read(tmp_path):
    def read(cells, header="time", save=saved, **options):
        """The time that each cell was read as, in the order of the file."""
        table = [[header, "n"], *([cell, at] for at, cell in enumerate(cells))]
        path = write(tmp_path / "t", save(table))
        [rows] = read_tables([path], ReadOptions(**options)).values()
        return [moment(time) for time in rows["time"][rows["value"].argsort()].tolist()]

    return read


def workbook(table):
    return xlsx({"a": table})


@pytest.mark.parametrize("header", ["time", "MESS_DATUM", ""])
@pytest.mark.parametrize("save", [saved, workbook])
def test_a_date_and_an_hour_in_ten_digits(read, header, save):
    assert read([int(f"{at:%Y%m%d%H}") for at in HOURS], header, save) == HOURS


def test_packed_hours_from_1_to_24(read):
    cells = [f"{at:%Y%m%d}{at.hour + 1:02}" for at in HOURS]
    assert read(cells) == [at + timedelta(hours=1) for at in HOURS]


def test_one_bad_cell_does_not_make_unix_times_of_packed_dates(read):
    assert read([*(f"{at:%Y%m%d%H}" for at in HOURS), "9999999999"]) == HOURS


@pytest.mark.parametrize("year", [2020, 2024])
@pytest.mark.parametrize("form", ["%y%m%d%H", "%y%m%d%H%M", "%y%m%d%H%M%S"])
def test_packed_dates_with_a_short_year_need_the_order(read, form, year):
    hours = [at.replace(year=year) for at in HOURS]
    cells = [f"{at:{form}}" for at in hours]
    with pytest.raises(InputError, match="--date-order"):
        read(cells)
    assert read(cells, date_order=DateOrder.YEAR_FIRST) == hours


@pytest.mark.parametrize("form", ["%d%m%Y", "%m%d%Y", "%d%m%Y%H%M"])
def test_packed_dates_that_end_in_the_year(read, form):
    assert read([int(f"{at:{form}}") for at in DAYS]) == DAYS


def test_unknown_digits_under_date_are_refused(read):
    with pytest.raises(InputError, match=r"'2024061' is not a date.*--time"):
        read([f"{at:%Y%j}" for at in DAYS], "date")


@pytest.mark.parametrize("step", [1, 5, 100, 3600])
@pytest.mark.parametrize("count", [1, 12, 60])
@pytest.mark.parametrize("first", [1_709_251_200, 1_701_010_100])
def test_unix_times_whose_digits_could_be_a_date(read, first, count, step):
    seconds = range(first, first + count * step, step)
    assert read(seconds) == [moment(1000 * at) for at in seconds]


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("form", ["%d-%b-%y", "%d/%m/%y", "%m/%d/%y %H:%M"])
@pytest.mark.parametrize(
    "span", [(1960, 2019), (1925, 2019), (1949, 1960), (1920, 1965), (1975, 2024), (2010, 2035)]
)
def test_the_century_of_two_digit_years(read, span, form, direction):
    days = [datetime(year, 6, 30) for year in range(span[0], span[1] + 1)][::direction]
    assert read([f"{day:{form}}" for day in days]) == days


def test_two_digit_years_of_over_a_century_are_refused(read):
    with pytest.raises(InputError, match=r"century.*four digits"):
        read([f"30-Jun-{year % 100:02}" for year in range(1900, 2020)])


@pytest.mark.parametrize(
    ("header", "hours"),
    [
        ("Time (UTC+8)", 8),
        ("Date(UTC+2)", 2),
        ("time_gmt-03:30", -3.5),
        ("Zeit [UTC +0545]", 5.75),
        ("Time (UTC+5.5)", 5.5),
        ("Time (UTC−5)", -5),
        ("Time (+08:00)", 8),
        ("Date/Time (America/New_York)", -5),
        ("candle_date_time_kst", 9),
        ("Time (UTC)", 0),
    ],
)
@pytest.mark.parametrize("flag", [None, "Europe/Berlin"])
def test_a_zone_in_the_header(read, header, hours, flag):
    assert read(HOURS, header, timezone=flag) == [at - timedelta(hours=hours) for at in HOURS]


@pytest.mark.parametrize("header", ["Date/Time", "DATE ET HEURE", "time (t-1)", "time_utc-1m"])
def test_headers_without_an_offset(read, header):
    assert read(HOURS, header) == HOURS


def test_a_zone_in_the_header_of_the_clock(tmp_path):
    path = write(tmp_path / "t.csv", "Date,Time (UTC+8),n\n2024-03-01,08:00,1\n")
    assert moment(read_tables([path])["custom:t:n"]["time"][0]) == MARCH


def test_the_headers_zone_leaves_absolute_times_alone(read):
    aware = [at.replace(tzinfo=UTC) for at in HOURS]
    for header in ("Time (UTC+8)", "Time (ET)"):
        assert read(aware, header) == read([int(at.timestamp()) for at in aware], header) == HOURS


@pytest.mark.parametrize("header", ["Time (ET)", "datetime_est", "Date (Eastern Time)"])
def test_a_zone_that_may_mean_several_offsets_needs_the_flag(read, header):
    with pytest.raises(InputError, match="--timezone"):
        read(HOURS, header)
    assert read(HOURS, header, timezone="America/New_York")[0] == MARCH + timedelta(hours=5)


def half_converted(days, form="%d/%m/%Y"):
    """As a spreadsheet leaves dates that were written in the other order than its own."""
    return [
        f"{at:{form}}" if at.day > 12 else at.replace(month=at.day, day=at.month) for at in days
    ]


@pytest.mark.parametrize("save", [saved, workbook])
@pytest.mark.parametrize("form", ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d/%m/%Y %H:%M"])
@pytest.mark.parametrize(
    "days",
    [DAYS, DAYS[::-1], DAYS[::7], DAYS[12:35], DAYS[1::2] + DAYS[::2]],
    ids=["daily", "newest first", "weekly", "from the 13th", "out of order"],
)
def test_days_and_months_that_a_spreadsheet_swapped(read, days, form, save):
    assert read(half_converted(days, form), save=save) == days


def test_dates_among_text_that_were_not_swapped(read):
    cells = [f"{at:%d/%m/%Y}" if at.day > 12 else at for at in DAYS]
    assert read(cells, save=workbook) == DAYS


def test_a_swap_that_the_rows_do_not_settle_is_refused(read):
    days = [datetime(2024, 3, 5), datetime(2023, 1, 20), datetime(2024, 4, 6)]
    with pytest.raises(InputError, match="may have swapped their day and month"):
        read(half_converted(days), save=workbook)


def test_a_day_is_not_taken_for_the_year(read):
    with pytest.raises(InputError, match="no year"):
        read([f"{at:%d-%b}" for at in DAYS])
    months = [datetime(2001 + at // 12, at % 12 + 1, 1) for at in range(60)]
    assert read([f"{at:%b-%y}" for at in months]) == months


def test_whole_minutes_behind_an_id(tmp_path):
    table = [[1_500_000_000 + n, 1_709_251_200 + 60 * n, n] for n in range(30)]
    for rows in read_tables([write(tmp_path / "t.csv", saved(table))]).values():
        assert moment(rows["time"][0]) == MARCH
