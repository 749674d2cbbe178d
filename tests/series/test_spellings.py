"""One clean series, saved as people and programs save it."""

import pickle
import random
import zipfile
from datetime import datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from twin.errors import InputError, InputWarning
from twin.limits import MAX_FILE_BYTES

pytestmark = pytest.mark.filterwarnings("error")
TIMES = [datetime(2024, 5, 13) + timedelta(hours=hour) for hour in range(48)]
VALUES = [round(2500 * float(np.sin(hour)), 2) for hour in range(48)]
DATES = [
    *("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d/%m/%y", "%Y%m%d"),
    *("{d}.{m}.%Y", "{m}/{d}/%y", "%d %b %Y", "%d-%b-%y", "%B {d}, %Y", "%a, %d %b %Y", "%d%b%Y"),
    *("{d}. Mai %Y", "{d} de mayo de %Y", "%A {d}th %B %Y", "%Y. %m. %d.", "%Y年{m}月{d}日"),
]
CLOCKS = [
    "%H:%M",
    "%H:%M:%S",
    "{h}:%M",
    "%I:%M %p",
    "%H:%M:%S.000",
    "%Hh%M",
    "%H:%M - {end}",
    "%I %p",
]
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "gbk"]


def respelled(rng):
    separator = rng.choice(",;\t|")
    decimal, thousands = rng.choice(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]
    )
    day, clock = rng.choice(DATES), rng.choice(CLOCKS)
    encoding = rng.choice([e for e in ENCODINGS if e != "cp1252" or day.isascii()])
    split, always_quote, space = (rng.random() < 0.3 for _ in range(3))
    rows = []
    for t, value in zip(TIMES, VALUES, strict=True):
        fields = {"d": t.day, "m": t.month, "h": t.hour, "end": f"{t.hour + 1:02}:00"}
        when = [t.strftime(form).format(**fields) for form in (day, clock)]
        number = f"{value:,.2f}".translate(str.maketrans({",": thousands, ".": decimal}))
        rows.append([*(when if split else [" ".join(when)]), number, "ok"])
    if rng.random() < 0.3:
        rows.reverse()
    if rng.random() < 0.3:
        rows.insert(rng.randrange(48), rng.choice([[], ["", "", ""], ["# checked"]]))
    title = rng.choice([[], [["Prices 2024"], []], [["# by us"]], [["Exported", "2025-01-01"]]])
    footer = rng.choice([[], [["Total", "12"]], [[], ["Source: a market, 2025"]], [["2025-01-01"]]])
    header = [*(["Date", "Time"] if split else ["Time"]), "v", "Status"]
    text = rng.choice(["\n", "\r\n", "\r"]).join(
        (separator + " " * space).join(
            f'"{cell}"' if always_quote or separator in cell else cell for cell in row
        )
        for row in [*title, header, *rows, *footer]
    )
    return rng.choice([str, str.upper, str.lower])(text).encode(encoding)


@pytest.mark.parametrize("seed", range(10))
def test_respellings_give_the_same_values(read, seed):
    rng = random.Random(seed)
    for _ in range(30):
        data = respelled(rng)
        assert read(data, days=2) == VALUES, data[:300]


def day_of(cells, separator=";", name="v"):
    return [f"time{separator}{name}"] + [
        f"{t}{separator}{cells[i % len(cells)]}" for i, t in enumerate(TIMES[:24])
    ]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "0,5"], [1.234, 0.5]),
        (["1,234", "1,234.5"], [1234, 1234.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["870", "940", "990", "1,020"], [870, 940, 990, 1020]),
        (["−1\u202f234,5", "(2,5)", "3,5-", "+1E-2", ",5"], [-1234.5, -2.5, -3.5, 0.01, 0.5]),
        (["$12.50", "-$3.25", "($1,000.00)"], [12.5, -3.25, -1000]),
        (["45%", "7.5 %"], [0.45, 0.075]),
        (["1.5 MW", "2 MW"], [1.5, 2]),
        (["1,23,456.5"], [123456.5]),
    ],
)
def test_numbers(read, cells, values):
    assert read(day_of(cells))[: len(values)] == values


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1,234", "2,345"], "set `decimal`"),
        (["1.234", "12"], "set `decimal`"),
        (["1,5", "1.5"], "different decimal marks"),
        (["1 kW", "1 MW"], "different units"),
        (["high", "low"], "no numbers"),
    ],
)
def test_unclear_numbers_are_refused(read, cells, message):
    with pytest.raises(InputError, match=message):
        read(day_of(cells))


def test_the_decimal_mark_comes_from_the_key_or_the_rest_of_the_file(read):
    assert read(day_of(["1,234"]), decimal=".")[0] == 1234
    assert read(day_of(["1,234"]), decimal=",")[0] == 1.234
    assert read(day_of(["1.234;0,5"], name="v;w"))[0] == 1234
    assert read(day_of(["1.234"], ","))[0] == 1.234
    with pytest.raises(InputError, match="does not fit `decimal`"):
        read(day_of(["0,5"]), decimal=".")


def test_decimal_commas_between_commas_are_refused(read):
    with pytest.raises(InputError, match="line 2 has 3 cells under 2 names"):
        read(day_of(["1,5"], ","))
    with pytest.raises(InputError, match="3 cells under 2 names"):
        read(day_of(["1,-5"], ","))


def test_day_and_month_are_never_guessed(read):
    lines = ["time,v", *(f"03/04/2024 {hour}:00,{hour}" for hour in range(24))]
    with pytest.raises(InputError, match=r"03/04/2024.*`date_order`"):
        read(lines, "2024-04-03")
    assert read(lines, "2024-03-04", date_order="mdy") == list(range(24))
    lines += [f"04/04/2024 {hour}:00,0" for hour in range(24)]
    with pytest.warns(InputWarning, match="read as dmy"):
        assert read(lines, "2024-04-03") == list(range(24))


@pytest.mark.parametrize("wrong", ["2024-05-32 03:00", "2024-05-13 27:00", "soon", ""])
def test_a_bad_time_is_named(read, wrong):
    lines = day_of(["1"])
    lines[4] = f"{wrong};1"
    with pytest.raises(InputError, match=wrong[:10] or "line 5"):
        read(lines)


def test_dates_without_a_year_do_not_pass_for_a_typical_day(read):
    lines = ["when,v", *(f"{t:%d/%m %H:%M},{t.day}" for t in TIMES)]
    assert read(lines, "2023-05-14") == [14] * 24
    with pytest.raises(InputError, match="has no values from 2023-05-15"):
        read(lines, "2023-06-14")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Preis [€/MWh]", "cp1252"),
        ("Obciążenie", "cp1250"),
        ("Нагрузка", "cp1251"),
        ("日前价格(元/MWh)", "gbk"),
        ("需要実績", "cp932"),
        ("Größe", "mac_roman"),
    ],
)
def test_code_pages(read, write, name, encoding):
    assert read(write(day_of(["7"], name=name), encoding), column=name) == [7] * 24


def test_a_chinese_export_ends_its_day_at_24(read, write):
    rows = [f"2024/5/13,{q // 4}:{q % 4 * 15:02},{q}" for q in range(1, 97)]
    path = write(["日期,时刻,负荷", *rows], "gbk")
    assert read(path, step=15, zone="Asia/Shanghai", column="负荷") == list(range(1, 97))


def test_a_row_for_each_day(read):
    hours = [f"Hour {h}" for h in (1, 2, "3A", "3B", *range(4, 25))]
    lines = [
        ",".join(["Delivery day", *hours, "Maximum"]),
        ",".join(["26/10/2024", "0", "1", "2", "", *map(str, range(3, 24)), "23"]),
        ",".join(["27/10/2024", *map(str, range(24, 49)), "48"]),
    ]
    assert read(lines, "2024-10-26", days=2, zone="Europe/Berlin", column="value") == list(
        range(49)
    )
    quarters = [f"{q // 4}:{q % 4 * 15:02}" for q in range(1, 97)]
    lines = [",".join(["kind", "date", *quarters])]
    lines += [
        ",".join([k, "2024-05-13", *(str(n * q) for q in range(96))]) for n, k in enumerate("ab")
    ]
    assert read(lines, step=15, column="value", where={"kind": "b"}) == list(range(96))


def test_long_format(read):
    lines = ["time,area,node,v"] + [
        f"{t},{area},{node},{node * t.hour}"
        for t in TIMES
        for area, node in (("DK1", 1), ("DK2", 2))
    ]
    assert (
        read(lines, where={"Area": "dk2"}) == read(lines, where={"node": 2}) == [*range(0, 48, 2)]
    )
    with pytest.raises(InputError, match=r'where = { "area" = "DK1" }'):
        read(lines)
    with pytest.raises(InputError, match=r"no row has area = 'DK3'.*'DK2'"):
        read(lines, where={"area": "DK3"})


def test_a_missing_column_lists_near_matches(read):
    with pytest.raises(
        InputError, match=r"series\.x: .*no column 'prize'; the nearest are 'Price'"
    ):
        read(day_of(["1;2"], name="Price;Load"), column="prize")


def test_two_unrelated_time_columns_need_the_key(read):
    lines = ["a,b,v", *(f"{t - timedelta(hours=9)},{t},{t.hour}" for t in TIMES)]
    with pytest.raises(InputError, match="set `time_column` to one of 'a', 'b'"):
        read(lines)
    assert read(lines, time_column="b") == list(range(24))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbooks(read, tmp_path):
    whole = [["Title"], [], [None, "time", "v"], *([None, t, 1.125 + t.hour] for t in TIMES)]
    split = [["date", "time", "v"]] + [
        [t.date(), time(t.hour + 1) if t.hour < 23 else timedelta(1), 1.125 + t.hour] for t in TIMES
    ]
    expected = [1.125 + hour for hour in range(24)]
    assert read(workbook(tmp_path / "one.xlsx", whole=whole)) == expected
    both = workbook(tmp_path / "two.xlsx", whole=whole, split=split)
    assert read(both, sheet="split") == expected
    with pytest.raises(InputError, match=r"set `sheet` to one of .*'split'"):
        read(both)
    with pytest.raises(InputError, match="damaged"):
        read(both.read_bytes()[:-200])


def test_a_workbook_that_unpacks_past_the_limit_is_refused(read, tmp_path):
    path = workbook(tmp_path / "big.xlsx")
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet9.xml", "w") as member,
    ):
        for _ in range(MAX_FILE_BYTES // 2**20 + 1):
            member.write(bytes(2**20))
    with pytest.raises(InputError, match="unpacks to 201 MB"):
        read(path)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pickle.dumps(VALUES), "pickle"),
        (b"", "no rows"),
        (b"time,v\n", "no rows"),
        (b"<!DOCTYPE html><p>Please log in</p>", "HTML"),
        (b"\xd0\xcf\x11\xe0rest", "xlsx"),
    ],
)
def test_other_files_get_one_clear_line(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_pandas_objects(read):
    series = pd.Series(VALUES, pd.DatetimeIndex(TIMES))
    frame = series.to_frame("v")
    assert read(series, days=2, column=None) == VALUES
    assert read(frame, days=2) == read(frame.reset_index(), days=2) == VALUES
    assert read(frame.to_period("h"), days=2) == VALUES
    assert read(frame.tz_localize("Europe/Berlin")) == VALUES[2:26]
    assert read(pd.Series(VALUES[:24], name="load"), days=2, column=None) == VALUES[:24] * 2
