import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ioc.analysis.log import LogError

VALUES = np.round(np.random.default_rng(0).normal(0, 800, 120), 2)
TIMES = np.arange(VALUES.size) * 0.5


def table(header="time_s,error_ps", row="{t},{v}", start=datetime(2025, 3, 31, 23, 59, 30)):
    rows = (
        row.format(t=t, v=v, ms=t * 1e3, ns=v / 1e3, at=start + timedelta(seconds=t))
        for t, v in zip(TIMES, VALUES, strict=True)
    )
    return "\n".join([header, *rows, ""])


def german(text):
    return text.translate(str.maketrans(",.", ".,"))


def assert_same(figures, clean):
    assert (figures.samples, figures.gaps, figures.period_s) == (120, 0, 0.5)
    assert (figures.mean_ps, figures.rms_ps) == pytest.approx((VALUES.mean(), VALUES.std()))
    assert [p.value for p in figures.adev] == pytest.approx(
        [p.value for p in clean.adev], abs=1e-20
    )


SPELLINGS = {
    "semicolons and decimal commas": german(table("time_s;error_ps", "{t};{v}")),
    "points of thousands": german(table("time_s;error_ps", "{t};{v:,.2f}")),
    "commas of thousands": table(row='{t},"{v:,.2f}"'),
    "quoted decimal commas": re.sub(r"(\d)\.", r"\1,", table(row='"{t}","{v}"')),
    "tabs": table("time_s\terror_ps", "{t}\t{v}"),
    "aligned": table("# time_s  error_ps", "  {t:8}  {v:12}"),
    "sep line": "sep=;\n" + table("time_s;error_ps", "{t};{v}"),
    "titles": "Run 7, 2025, 14\nOperator;A\n,\n\n" + table(),
    "spreadsheet names": table("Time (s), Error [ps] ", "{t}, {v}"),
    "other units": table("Time/ms,Error (ns)", "{ms},{ns}"),
    "row of units": table("time,error\nms,ns", "{ms},{ns}"),
    "units in cells": table("time,error", "{t} s,{ns:.5f} ns"),
    "empty columns and rows": table(",time_s,error_ps,,", ",{t},{v},,\n,,,,"),
    "remarks": table("time_s,remark,error_ps", '{t},"a, b\nc",{v}'),
    "footer": table() + "\nMean,12.5\n",
    "joined logs": table().replace("\n30.0,", "\ntime_s,error_ps\n30.0,"),
    "comments and empty lines": table().replace("\n3", "\n# 1,2\n\n3"),
    "a lone delay": table("time_s,Delay"),
    "R's write.csv": table('"","time_s","error_ps"', '"{ms:.0f}",{t},{v}'),
    "R's write.table": table('"time_s" "error_ps"', '"{ms:.0f}" {t} {v}'),
    "R's names without quotes": table("time_s\terror_ps", "{ms:.0f}\t{t}\t{v}"),
    "a label first": table("link,datetime,error_ns", "L1,{at},{ns}"),
    "a PV's name first": table("pv;when;error_ns", "LAB:L1:Error;{at};{ns}"),
    "aligned, with units": table("Time (s)   Error (ns)", "{t:8}   {ns:12}"),
    "aligned, with dates": table("time  error_ps", "{at:%Y-%m-%d %H:%M:%S.%f}  {v}"),
    "dates without a header": table("", "{at:%Y-%m-%d %H:%M:%S.%f},{v}"),
    "milliseconds since 1970": table("Time,error_ps", "17000000{ms:05.0f},{v}"),
    "nanoseconds apart": re.sub(r"(?m)^(\d+)\.(\d)", r"\1,\g<2>00000000", table("secs,nanos,val")),
    "signs and exponents": table(row="{t:+.4E},{v:+.8E}"),
    "true minus": table().replace("-", "−"),
    "newest first": "\n".join(["time_s,error_ps", *table().split("\n")[:0:-1]]),
    "sorted by value": "\n".join(
        ["time_s,error_ps", *sorted(table().split()[1:], key=lambda row: row.split(",")[1])]
    ),
    "ISO": table(row="{at:%Y-%m-%dT%H:%M:%S.%f}+02:00,{v}"),
    "German dates": german(table("time;error_ps", "{at:%d,%m,%Y %H:%M:%S.%f};{v}")),
    "American dates": table("Timestamp,error_ps", "{at:%m/%d/%y %I:%M:%S.%f %p},{v}"),
    "month names": table("Timestamp,error_ps", "{at:%d-%b-%Y %H:%M:%S.%f},{v}"),
    "date and time apart": table("Date,Time,error_ps", "{at:%d/%m/%Y},{at:%H:%M:%S.%f},{v}"),
    "time of day over midnight": table("time,error_ps", "{at:%H:%M:%S.%f},{v}"),
    "end of summer time": table(row="{at},{v}", start=datetime(2025, 10, 26, 2, 59, 30)).replace(
        " 03:", " 02:"
    ),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_table_as_people_save_it_gives_the_same_figures(analyse, name):
    assert_same(analyse(SPELLINGS[name]), analyse(table()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_encodings_give_the_same_figures(analyse, encoding):
    text = ("Tunnel at 25 °C\n" + table()).replace("\n", "\r\n")
    assert_same(analyse(text, encoding), analyse(table()))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (
            table("n,a,b", "1,{ms},{ns}"),
            {"time": "a", "time_unit": "ms", "value": "B", "unit": "ns"},
        ),
        (table("", "{v};{t}").lstrip(), {"time": "2", "value": "1"}),
    ],
    ids=["by name", "by number"],
)
def test_columns_and_units_can_be_chosen(analyse, text, options):
    assert_same(analyse(text, **options), analyse(table()))


def test_cells_without_a_reading_are_counted_and_left_out(analyse):
    cells = ["1", "", "NaN", "#N/A", "9.91E37", "3", "inf", "2"]
    rows = [f"{n},{cell},MINOR" for n, cell in enumerate(cells)] + ["8,500,INVALID", "9,500,3"]
    figures = analyse("\n".join(["time_s,error_ps,severity", *rows]))
    assert (figures.samples, figures.invalid_samples, figures.peak_to_peak_ps) == (3, 7, 2)


AMBIGUOUS_NUMBERS = 'time_s,error_ps\n0,"1,234"\n1,"2,234"\n2,"4,234"\n'
AMBIGUOUS_DATES = "time,error_ps\n01/02/2025,1\n02/02/2025,2\n03/02/2025,4\n"


def test_what_is_ambiguous_is_settled_by_an_option(analyse):
    assert analyse(AMBIGUOUS_NUMBERS, decimal="comma").peak_to_peak_ps == pytest.approx(3)
    assert analyse(AMBIGUOUS_NUMBERS, decimal="point").peak_to_peak_ps == 3000
    assert analyse(AMBIGUOUS_DATES, date_order="dmy").duration_s == 2 * 86400
    assert analyse(AMBIGUOUS_DATES, date_order="mdy").duration_s == 59 * 86400


@pytest.mark.parametrize(
    ("text", "start", "cause"),
    [
        ("", "log: ", "is empty"),
        ("Dear all\n", "log: ", "is not a table"),
        ("time_s,error_ps\n", "log:1: ", "no data"),
        ("time_s,error_ps\n0,1\n", "log: ", "at least 3"),
        ("0,1\n1,2\n2,3\n", "log: ", "--time 1 --value 2"),
        (table("Title\ntime_s,volts"), "log:2: ", "--value from time_s, volts"),
        (table("when,error_ps"), "log:1: ", "--time from when, error_ps"),
        (table("time_s,error_ps,error_ps", "{t},{v},1"), "log:1: ", "two columns"),
        (table("time_s,error (mV)"), "log: ", "no delay or phase"),
        (table("time_s,error_deg"), "log: ", "--frequency-hz"),
        (table().replace("\n1.0,", "\n1.0,O"), "log:4: ", "is not a number"),
        (table().replace("\n1.0,", '\n"1.0,'), "log:4: ", "quotation mark"),
        (table().replace("\n1.0,", "\n,"), "log:4: ", "time is missing"),
        (table().replace(".", ","), "log:2: ", "decimal commas"),
        (table(row="{t},{v} ns"), "log:2: ", "is in ns"),
        (table(row="{at:%M:%S.%f},{v}"), "log:2: ", "not a whole time"),
        (table(row="5,{v}"), "log: ", "same time"),
        (table() + table(row="{t},{ns}"), "log:123: ", "time goes back"),
        (table() + "1e9,0\n", "log: ", "--from-s"),
        (table().replace("\n1.0,", "\n#N/A,"), "log:4: ", "time is missing"),
        ("time,error_ps\n45730.50,1\n45730.51,2\n45730.52,1", "log:2: ", "--time-unit d"),
        (AMBIGUOUS_NUMBERS, "log:2: ", "--decimal"),
        (AMBIGUOUS_DATES, "log:2: ", "--date-order"),
    ],
    ids=lambda value: value[:24],
)
def test_a_refusal_names_the_place_and_the_cause(refusal, text, start, cause):
    message = refusal(text)
    assert message.startswith(start)
    assert cause in message


SHORT = "time_s,error_ps,temp_c\n0,1.5,20\n1,2.5,21\n2,0.5,22\n3,1.0,20\n4,1.2,21\n"


@settings(max_examples=200, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(SHORT)), st.integers(0, 9), st.text(' \t\n,;."#-:e019T', max_size=5))
def test_a_damaged_table_is_analysed_or_refused(analyse, at, deleted, typed):
    try:
        figures = analyse(SHORT[:at] + typed + SHORT[at + deleted :])
    except LogError as error:
        assert error.path
    else:
        assert 0 <= figures.rms_ps <= figures.peak_to_peak_ps


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr("ioc.text.BLOCK_BYTES", 300)
    monkeypatch.setattr("ioc.analysis.formats.source._HEAD_BYTES", 600)


@pytest.mark.parametrize("name", SPELLINGS)
def test_a_table_in_many_blocks_gives_the_same_figures(analyse, small_blocks, name):
    assert_same(analyse(SPELLINGS[name].replace("\n", "\r\n")), analyse(table()))


@pytest.mark.parametrize("row", ["50.0,x", "soon,1", "50.0,1,2"])
def test_a_fault_in_a_late_block_has_its_line(refusal, small_blocks, row):
    text = re.sub(r"\n50\.0,.*", f"\n# a comment\n\n{row}", table())
    assert refusal(text).startswith("log:104: ")


def numbered(header, row):
    first, *rows = table(header, row).splitlines()
    return "\n".join([first, *(each.replace("@", str(n)) for n, each in enumerate(rows, 1)), ""])


INDEXED = {
    "a series by date": (numbered(",delay_ns", "{at},{ns}"), None),
    "a series by Unix time": (numbered(",delay_ns", "17419570{t:04.1f},{ns}"), None),
    "write.csv of a vector": (numbered('"","x"', '"@",{v}'), 0.5),
    "write.table of one column": (numbered('"delay_ns"', '"@" {ns}'), 0.5),
    "write.table with dates": (numbered('"time" "delay_ns"', '"@" {at} {ns}'), None),
    "write.table without quotes": (numbered("time_s,delay_ns", "@,{t},{ns}"), None),
}


@pytest.mark.parametrize(("text", "period_s"), INDEXED.values(), ids=INDEXED)
def test_an_unnamed_index_costs_no_column_its_name_and_unit(analyse, text, period_s):
    assert_same(analyse(text, period_s=period_s), analyse(table()))


@pytest.mark.parametrize("by_pv", [False, True])
def test_rows_that_name_their_pv_are_not_mixed(analyse, by_pv):
    header, *rows = table("time_s,name,value", "{t},A:Error,{v}\n{t},A:Temp,{ns}").splitlines()
    rows = sorted(rows, key=lambda row: by_pv and "Error" in row)
    figures = analyse("\n".join([header, *rows]))
    assert_same(figures, analyse(table()))
    assert figures.temperature.coefficient_ps_per_k == pytest.approx(1e3)


def test_a_whole_mjd_takes_its_seconds_from_their_column(analyse):
    days, seconds = np.divmod(86370 + TIMES, 86400)
    rows = "".join(
        f"{6e4 + d:.0f} {s} {v}\n" for d, s, v in zip(days, seconds, VALUES, strict=True)
    )
    figures = analyse("MJD seconds delay_ps\n" + rows)
    assert (figures.samples, figures.gaps, figures.period_s) == (120, 0, 0.5)
    assert "same 86400 s" in " ".join(analyse("MJD other delay_ps\n" + rows).notes)


def test_time_tags_of_the_1990s_are_mjd(analyse):
    rows = "".join(f"{50000 + n / 86400:.8f} {v}\n" for n, v in enumerate(VALUES))
    assert analyse(rows).period_s == 1


def test_units_may_be_spelt_out(analyse):
    header = "Time (milliseconds),Delay (microseconds),Temperature (Fahrenheit)"
    figures = analyse(table(header, "{ms},{v}e-6,{v}"))
    assert_same(figures, analyse(table()))
    assert figures.temperature.coefficient_ps_per_k == pytest.approx(1.8)


def test_one_glitch_does_not_change_the_supposed_unit(analyse):
    figures = analyse(table("time_s,delay", "{t},{v}e-12") + "60,5.12\n", remove_outliers=True)
    assert (figures.unit, figures.rms_ps) == ("s", pytest.approx(VALUES.std()))


def test_one_of_several_links_in_a_table_must_be_chosen(analyse, refusal):
    text = table("link,time_s,error_ns", "L1,{t},{ns}\nL2,{t},7")
    assert refusal(text).endswith("choose with --value from L1, L2")
    assert_same(analyse(text, value="L1"), analyse(table()))


@pytest.mark.parametrize(
    ("header", "one", "other", "label"),
    [
        ("link", "L1", "L2", "L1"),
        ("where", "A:L1", "A:L2", "A:L1"),
        ("branch", "7", "8", "7"),
        ("link,branch", "S,B01", "S,B02", "S:B01"),
    ],
)
def test_links_with_several_columns_are_not_mixed(analyse, refusal, header, one, other, label):
    rows = f"{{t}},{other},7,30,5\n{{t}},{one},{{v}},{{ns}},5"
    text = table(f"time_s,{header},error_ps,temp_degc,count", rows) + f"60,{other},7,30,broken\n"
    assert "holds several signals; choose with --value from " in refusal(text)
    assert f"{label}:error_ps" in refusal(text, value="error_ps")
    for value in (label, f"{label}:error_ps", f"{label}:error"):
        figures = analyse(text, value=value)
        assert_same(figures, analyse(table()))
        assert figures.temperature.coefficient_ps_per_k == pytest.approx(1e3)


def test_labelled_rows_without_times_are_each_a_period_apart(analyse):
    text = table("link,error_ps,count", "L1,{v},1\nL2,7,1")
    assert_same(analyse(text, value="L1", period_s=0.5), analyse(table()))


@pytest.mark.parametrize("value", [None, "L1", "L1:error_ps"])
def test_a_table_of_one_link_needs_no_choice(analyse, value):
    text = table("link,time_s,error_ps,temp_degc", "L1,{t},{v},20")
    assert_same(analyse(text, value=value), analyse(table()))


@pytest.mark.parametrize(
    ("header", "row", "last"),
    [
        *(("time_s,delay_s", "{t},{v}e-12", f"60,5.12{end}") for end in ("", "e", "e-", "e-1")),
        ("time_s,delay_s,temp_degc", "{t},{v}e-12,20.5", "60,5.12"),
        ("time_s,delay_ps", "{t},{v}", "60,-51"),
        ("", "A:Delay {at:%F %T.%f} {v}e-12", "A:Delay 2025-04-01 00:00:30.000000 5.12\0\0"),
    ],
)
def test_a_last_line_that_was_cut_is_left_out(analyse, header, row, last):
    text = table(header, row)
    figures = analyse(text + last)
    assert_same(figures, analyse(table()))
    assert "Line 122, the last, is cut short, and is left out." in figures.notes
    assert_same(analyse(text.rstrip()), analyse(table()))
