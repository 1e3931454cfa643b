"""Each program's output is written here as its source code writes it."""

import bz2
import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

VALUES = np.random.default_rng(0).normal(0, 2, 80).round(3)
START = datetime(2025, 3, 4, 23, 59, 40)
ROWS = [(START + timedelta(seconds=n / 2), value) for n, value in enumerate(VALUES.tolist())]
CSV = "time_s,error_ps\n" + "".join(f"{n / 2},{value}\n" for n, value in enumerate(VALUES))


def lines(form, rows=ROWS):
    return "".join(
        form.format(at=at, ms=f"{at:%F %T.%f}"[:-3], s=int(at.timestamp()), v=v, si=v * 1e-12)
        + "\n"
        for at, v in rows
    )


def nanos(text):
    return text.replace("@000000", "0").replace("@500000", "500000000")


def channel(name):
    return f"# Channel: {name}\n# Archives:\n# 1) site\n#    URL: pbraw://a/retrieval\n#\n"


def phoebus_sheet():
    """The thermometer has rows of its own, in which the error repeats."""
    rows = sorted(ROWS + [(at + timedelta(seconds=0.2), v) for at, v in ROWS[::7]])
    header = "\n# Time\tA:Temp Value\tSeverity\tStatus\tA:Error Value\tSeverity\tStatus\n"
    body = lines("{ms}\t#N/A\tINVALID\tUDF\t{v}\tMINOR\tHIGH_ALARM", rows)
    return (
        "# Start Time : 2025-03-04 23:59:40\n"
        + channel("A:Temp")
        + channel("A:Error")
        + header
        + body
    )


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet(f"Run {len(book.sheetnames)}")
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def zipped(**files):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return file.getvalue()


EARLY = [(START - timedelta(days=9), 900.0), *ROWS]
STRIPTOOL = "{at:%m/%d/%Y %T.%f}"
FORMS = {
    "phoebus, a sheet": phoebus_sheet,
    "phoebus, a list": lambda: (
        (channel("A:State") + "# Time\tValue\n" + lines("{ms}\tLocked"))
        + (channel("A:Empty") + "# Time\tValue\n\n")
        + (channel("A:Error") + "# Time\tValue\tNegative Error\tPositive Error\n")
        + lines("{ms}\t{v}\t0\t0", EARLY)
    ),
    "phoebus, in Excel": lambda: workbook(
        [["Start time", str(START)], [], ["Channel", "A:Error"], [], ["Time", "A:Error"], *ROWS]
    ),
    "phoebus, a list in Excel": lambda: workbook(
        [
            *(["Channel", "A:Temp"], ["Channel", "A:Error"], [], ["Time", "A:Temp", "Severity"]),
            *([at, 20, "NONE"] for at, _ in ROWS),
            *([], ["Time", "A:Error", "Severity"]),
            *([*row, "NONE"] for row in ROWS),
        ]
    ),
    "striptool": lambda: (
        "Time\tA:Error [ps]\tB [Undefined]\t\n" + lines(STRIPTOOL + "\t{v}\tBadVal\t")
    ),
    "striptool's CSV": lambda: (
        "Time,A:Error [ps]\n"
        + lines("{at:%m/%d/%Y,%T.%f},{v}", ROWS[:9])
        + lines(STRIPTOOL + ",{v}", ROWS[9:])
    ),
    "archiver's CSV": lambda: nanos(lines("{s},{v},1,4,@{at:%f}", EARLY)) + "\n",
    "archiver's CSV, saved again": lambda: nanos(lines("{s}.0;{v};0.0;0.0;@{at:%f}")),
    "archiver's text": lambda: (
        "Beginning data for A:Error\nData from stream MTS\n"
        + nanos(lines("{at:%b/%d/%Y %T} CET\t{v}\t0\t0\t@{at:%f}", EARLY[:30]))
        + "Data from stream STS\n"
        + nanos(lines("{at:%b/%d/%Y %T} +01:00\t{v}\t0\t0\t@{at:%f}", EARLY[30:]))
    ),
    "archiver's qw": lambda: json.dumps(
        [{"meta": {}, "data": [{"millis": at.timestamp() * 1e3, "val": v} for at, v in EARLY]}]
    ),
    "camonitor, with a stale first update": lambda: lines("A:Error   {at:%F %T.%f} {v}  ", EARLY),
    "camonitor -# 1": lambda: lines("A:Error   {at:%F %T.%f} 1 {v} HIGH MINOR"),
    "camonitor -F tab -e": lambda: lines("A:Error\t{at:%F %T.%f}\t{v:e}\t\t"),
    "camonitor -F ;": lambda: lines("A:Error;{at:%F %T.%f};{v};;"),
    "timelab": lambda: (
        '; a title\nSTR 0x00000000 "Notes" 1 2\nDBL 0x32200040 "Sample Interval" 0.5\n\nTIC 80\n'
        + lines("   {si:.16E}")
    ),
    "stable32, with a header": lambda: (
        "File: A.DAT\nType: Phase\nTau: 5.0000000e-01\n# Header End\n" + lines("{si:e}")
    ),
    "stable32, with time tags": lambda: "".join(
        f"{60738.1 + n / 172800:.8f} {value * 1e-12:e}\n" for n, value in enumerate(VALUES)
    ),
    "xlsx": lambda: workbook(
        [["a note"]], [["Title"], [], [None, "Time", "Error (ps)"], *([None, *r] for r in ROWS)]
    ),
    "gzip": lambda: gzip.compress(CSV.encode("utf-16")),
    "bzip2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "zip": lambda: zipped(a=CSV),
}


def assert_is_the_log(figures):
    assert (figures.samples, figures.invalid_samples, figures.gaps) == (80, 0, 0)
    assert (figures.period_s, figures.rms_ps) == pytest.approx((0.5, VALUES.std()))
    bends = np.diff(VALUES, 2)
    assert figures.adev[0].value * 1e12 == pytest.approx(np.sqrt(np.mean(bends**2) / 2) / 0.5)


@pytest.mark.parametrize("name", FORMS)
def test_what_programs_write_is_read_without_options(analyse, name):
    assert_is_the_log(analyse(FORMS[name]()))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("# phase in s\n" + lines("{si:e}"), {}),
        ("error_ps\n" + lines("{v}").replace(".", ","), {}),
        (lines("{v}").replace(".", ","), {"decimal": "comma"}),
        (lines("A:Error                        {v:f}  "), {}),
    ],
    ids=["one column", "with a name", "with commas", "camonitor -t n"],
)
def test_values_without_times_need_a_period(analyse, refusal, text, options):
    assert_is_the_log(analyse(text, period_s=0.5, **options))
    assert "--period-s" in refusal(text, **options)


@pytest.mark.parametrize("source", ["{}", "({})", "{0}({0})"])
@pytest.mark.parametrize("kind", ["r", "i", "I"])
def test_camonitors_offsets_are_told_apart(analyse, kind, source):
    updates = [(at, "A:Error", v) for at, v in ROWS]
    updates += [(at + timedelta(seconds=0.1), "A:Temp", 20) for at, _ in ROWS[::3]]
    text, last, before = "", {}, START
    for at, pv, value in sorted(updates):
        since = {"r": START, "i": before, "I": last.get(pv, at)}[kind]
        stamp = f"{(at - since).total_seconds():+12.6f}" if pv in last else f"{at:%F %T.%f}"
        text += f"{pv:30} {' ' * 14 * (pv in last)}{source.format(stamp)} {value}  \n"
        last[pv] = before = at
    figures = analyse(text)
    assert_is_the_log(figures)
    assert any(f"-t {kind}." in note for note in figures.notes)


def test_each_phoebus_pv_has_its_own_severity(analyse):
    text = phoebus_sheet().replace("#N/A", "500").replace(f"{VALUES[3]}\tMINOR", "900\tINVALID")
    figures = analyse(text, value="5")
    assert (figures.name, figures.invalid_samples, figures.temperature) == ("A:Error", 1, None)
    assert figures.rms_ps == pytest.approx(np.delete(VALUES, 3).std())


def test_a_fault_in_a_later_pvs_table_has_its_line(refusal):
    text = FORMS["phoebus, a list"]().replace(f"\t{VALUES[5]}\t", "\tten\t")
    line = text.count("\n", 0, text.index("ten")) + 1
    assert refusal(text).startswith(f'log:{line}: Value: "ten"')


def test_a_pv_that_starts_late_is_still_the_signal(analyse):
    early = [(START - timedelta(seconds=n / 2), 20) for n in range(400, 0, -1)]
    text = channel("A:Error") + channel("A:Temp") + "# Time\tA:Error Value\tA:Temp Value\n"
    figures = analyse(text + lines("{ms}\t#N/A\t{v}", early) + lines("{ms}\t{v}\t20"))
    assert (figures.name, figures.rms_ps) == ("A:Error", pytest.approx(VALUES.std()))


def test_a_sheet_can_be_chosen(analyse, refusal):
    book = workbook([["Time", "error_ps"], *EARLY], [["Time", "error_ps"], *ROWS])
    assert "--sheet from Sheet, Run 1, Run 2" in refusal(book)
    assert_is_the_log(analyse(book, sheet="run 2"))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x89HDF\r\n\x1a\n\0", "is an HDF5"),
        (b"MATLAB 5.0 MAT-file\0", "is a MATLAB file"),
        (gzip.compress(b"SDDS1\n&column"), "is an SDDS file, which phaseref does not read"),
        (b"\x08\x06\x12\x07A:Error\x18\xe9\x0f\n", "the archiver's raw format"),
        (b"<!DOCTYPE html><title>404</title>", "is HTML"),
        (gzip.compress(CSV.encode())[:-20], "damaged or incomplete"),
        (zipped(a=CSV, b=CSV), "several files"),
        (zipped(**{"[Content_Types].xml": "", "word/document.xml": ""}), "is a document"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "cannot be read"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(refusal, data, cause):
    assert cause in refusal(data)


@pytest.mark.parametrize(("period_s", "places"), [(1, 5), (2, 5), (10, 4), (1, 4), (0.1, 6)])
def test_days_with_few_decimals_keep_their_period(analyse, period_s, places):
    rows = (f"{60738.3 + n * period_s / 86400:.{places}f} {n % 7}" for n in range(3000))
    figures = analyse("\n".join(["MJD error_ps", *rows]))
    assert (figures.period_s, figures.gaps) == (pytest.approx(period_s, rel=0.002), 0)


def test_a_true_gap_among_rounded_days_is_kept(analyse):
    rows = (f"{60738 + n / 86400:.5f} {n % 7}" for n in range(300) if n not in (50, 200, 201))
    figures = analyse("\n".join(["MJD error_ps", *rows]))
    assert (figures.period_s, figures.gaps, figures.gap_s) == (1, 2, 3)


@pytest.mark.parametrize("day", [(2025, 7, 1), (2025, 3, 29), (2025, 10, 25)])
def test_times_without_a_zone_are_local(analyse, tmp_path, in_zurich, day):
    time_s = datetime(*day, tzinfo=UTC).timestamp() + 600 * np.arange(300)
    warmth = np.sin(np.arange(300) / 9).round(4)
    for name, zone in (("local", None), ("utc", UTC)):
        stamps = (f"{datetime.fromtimestamp(t, zone):%F %T}" for t in time_s)
        (tmp_path / name).write_text("".join(map("A:Temp  {} {}\n".format, stamps, warmth)))
    log = "time_s,error_ps\n" + "".join(map("{},{}\n".format, time_s, 10 * warmth))
    local = analyse(log, temperature_file=tmp_path / "local")
    stated = analyse(log, temperature_file=tmp_path / "utc", zone="UTC")
    for figures in (local, stated):
        assert figures.temperature.coefficient_ps_per_k == pytest.approx(10)
    assert ["--zone" in note for note in local.notes + stated.notes] == [True]


def test_a_filter_is_no_part_of_a_pvs_name(analyse):
    error, temperature = "A:Error.{{dbnd:{{abs:0.1}},dec:{{n:1}}}}", "A:Temp.{{dec:{{n:1}}}}"
    figures = analyse(lines(f"{error} {{ms}} {{v}}\n{temperature} {{ms}} {{v}}"))
    assert figures.rms_ps == pytest.approx(VALUES.std())
    assert figures.temperature.coefficient_ps_per_k == pytest.approx(1)


def test_pvmonitor_gives_the_severity_before_the_status(analyse):
    text = lines("A:Error {ms}  {v} MINOR DEVICE HIGH ", ROWS[:-1])
    figures = analyse(text + lines("A:Error {ms}  99 INVALID DRIVER UDF ", ROWS[-1:]))
    assert (figures.rms_ps, figures.invalid_samples) == (pytest.approx(VALUES[:-1].std()), 1)


@pytest.mark.parametrize("mark", ",;|\t")
def test_camonitor_without_times_may_have_a_separator(analyse, mark):
    figures = analyse(lines("A:Error,,{v},HIGH,MINOR").replace(",", mark), period_s=0.5)
    assert (figures.format, figures.rms_ps) == ("camonitor", pytest.approx(VALUES.std()))
