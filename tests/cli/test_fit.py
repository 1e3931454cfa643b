import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest
from scipy.signal import lfilter
from typer.testing import CliRunner

from ioc.cli import app
from ioc.control.drift import Model

START_S = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
TIME_S = START_S + 120 * np.arange(2160)
RANDOM = np.random.default_rng(0)
WARMTH = 3 * np.sin((TIME_S - START_S) / 13750) + lfilter(
    [0.1], [1, -0.97], RANDOM.normal(size=2160)
)
ERROR_PS = lfilter([-0.8], [1, -0.9], WARMTH) + RANDOM.normal(0, 0.5, 2160)
COLUMNS = {
    "time_s": TIME_S,
    "error_ps": ERROR_PS,
    "temp_degc": 20 + WARMTH,
    "noise": RANDOM.normal(size=2160),
}
PERIOD = ["--start", "2025-03-01T01:00Z", "--end", "2025-03-03T12:00Z"]


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)


def figures(*arguments, stdin=None):
    result = run(*arguments, "--json", stdin=stdin)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


@pytest.fixture
def log(tmp_path):
    def log(name, rows=slice(None), **columns):
        columns = {key: each for key, each in (COLUMNS | columns).items() if each is not None}
        table = np.column_stack(list(columns.values()))[rows]
        np.savetxt(tmp_path / name, table, "%.3f", ",", header=",".join(columns), comments="")
        return tmp_path / name

    return log


def test_a_model_is_fitted_tested_drawn_and_written(log, tmp_path):
    first, second = log("a.csv", slice(1400)), log("b.csv", slice(1400, None))
    arguments = ["fit", first, "--input", "far=temp", "--input", "noise", "--test", second]
    found = figures(*arguments, "--out", tmp_path / "m.json", "--plot", tmp_path / "fit.svg")
    assert (found["accepted"], list(found["unused"])) == (True, ["noise"])
    assert found["held_out_gain"] > 10
    assert found["test_before_ps"] == pytest.approx(ERROR_PS[1400:].std(), rel=1e-4)
    assert found["test_gain"] == found["test_before_ps"] / found["test_after_ps"] > 10
    model = Model.from_json(json.loads((tmp_path / "m.json").read_text()))
    assert model.inputs["far"].coefficient == found["inputs"][0]["coefficient"]
    assert model.inputs["far"].coefficient == pytest.approx(-8, rel=0.02)
    assert model.inputs["far"].lag_s == pytest.approx(1080, rel=0.1)
    assert "left by the model" in (tmp_path / "fit.svg").read_text()
    assert f"Test gain       {found['test_gain']:.3g}" in run(*arguments).stdout


@pytest.mark.parametrize("rows", [slice(None), slice(20)])
def test_a_refused_fit_is_a_result_and_writes_no_model(log, tmp_path, rows):
    arguments = ["fit", log("a.csv", rows), "--input", "noise", "--out", tmp_path / "m.json"]
    found = figures(*arguments, "--plot", tmp_path / "fit.png")
    assert (found["accepted"], found["held_out_gain"] < 1.1) == (False, True)
    assert run(*arguments).stdout.startswith(f"Refused: {found['refusal']}")
    assert not (tmp_path / "m.json").exists()


def test_each_file_has_its_own_zero_and_inputs_may_be_in_others(log):
    alone = {"temp_degc": None, "noise": None}
    files = [
        log("a.csv", slice(1000), **alone),
        log("b.csv", slice(1000, None), error_ps=ERROR_PS + 4000, **alone),
        log("t.csv", slice(0, None, 2), error_ps=None, temp_degf=68 + 1.8 * WARMTH, **alone),
    ]
    (found,) = figures("fit", *files, "--input", "temp")["inputs"]
    assert found["coefficient"] == pytest.approx(-8, rel=0.02)
    assert found["high"] == pytest.approx(20 + WARMTH.max(), abs=0.2)


def test_a_test_beyond_the_fitted_range_is_noted(log):
    hot = log("b.csv", temp_degc=35 - WARMTH)
    found = figures("fit", log("a.csv"), "--input", "temp", "--test", hot)
    assert found["test_gain"] < 1
    assert ["fitted range" in found["notes"][0], "worse" in found["notes"][1]] == [True, True]


def test_a_sensors_glitch_is_noted_and_left_out_on_request(log):
    arguments = ["fit", log("a.csv", temp_degc=np.where(np.arange(2160) == 900, -99, 20 + WARMTH))]
    arguments += ["--input", "temp"]
    assert "temp_degc has large outliers" in figures(*arguments)["notes"][0]
    (found,) = figures(*arguments, "--remove-outliers")["inputs"]
    assert (found["coefficient"], found["low"] > 15) == (pytest.approx(-8, rel=0.02), True)


def test_both_commands_read_standard_input(log):
    text = log("a.csv").read_text()
    assert figures("analyse", "-", stdin=text)["samples"] == 2160
    assert figures("fit", "-", "--input", "temp", stdin=text)["accepted"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            ["--input", "humidity"],
            'a.csv: there is no column or PV "humidity"; choose with --input',
        ),
        (["--input", "temp", "--value", "delay"], 'a.csv:1: there is no column "delay"'),
        (["--input", "error_ps", "--value", "error_ps"], "both the value and an input"),
        (["--input", "temp", "--test", "absent.csv"], "absent.csv: cannot be read"),
        (["--input", "temp", "--out", "a.csv"], "one of the logs"),
        (["--input", "a=temp", "--input", "a=noise"], "two inputs"),
        (["--input", "temp", "--zone", "Mars"], "no zone"),
    ],
)
def test_bad_input_exits_2_with_the_cause(log, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = run("fit", log("a.csv").name, *arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert cause in result.stderr


def test_running_out_of_memory_gets_a_message(log, monkeypatch):
    monkeypatch.setattr("ioc.analysis.log.Growing.add", lambda *_: np.empty(2**58))
    result = run("analyse", log("a.csv"))
    assert result.exit_code == 1
    assert "a.csv: there is not enough memory" in result.stderr


class Archiver(BaseHTTPRequestHandler):
    """Leads with the last sample before the period, as the appliance does."""

    def do_GET(self):
        url = urlsplit(self.path)
        (pv,), *period = (parse_qs(url.query)[key] for key in ("pv", "from", "to"))
        first_s, last_s = (datetime.fromisoformat(each[0]).timestamp() for each in period)
        rows = np.flatnonzero((first_s - 120 <= TIME_S) & (last_s >= TIME_S))
        values = COLUMNS["temp_degc" if pv == "A:Temp" else "error_ps"]
        rows = rows[rows < 900] if pv == "A:Partial" else rows
        data = [{"secs": TIME_S[n], "val": values[n], "nanos": 0, "severity": 0} for n in rows]
        body = json.dumps([{"meta": {"name": pv}, "data": data}] if data else []).encode()
        if url.path != "/retrieval/data/getData.json" or pv in ("A:Unknown", "A:Busy"):
            return self.send_error(503 if pv == "A:Busy" else 404)
        self.send_response(200)
        self.end_headers()
        self.wfile.write({"A:Empty": b"[ \n ]", "A:Cut": body[:999], "A:Slow": b"["}.get(pv, body))
        return pv == "A:Slow" and self.server.ended.wait()

    def log_message(self, *_):
        pass


@pytest.fixture
def url(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with ThreadingHTTPServer(("127.0.0.1", 0), Archiver) as server:
        server.ended = threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.ended.set()
        server.shutdown()


@pytest.mark.parametrize("path", ["", "/retrieval/", "/retrieval/data/getData.csv?pv=A:Error"])
def test_both_commands_read_a_period_from_an_archiver(url, path):
    arguments = [url + path, "--value", "A:Error", *PERIOD]
    found = figures("analyse", *arguments, "--temperature", "A:Temp")
    assert (found["samples"], found["gaps"], found["notes"]) == (1771, 0, [])
    assert found["rms_ps"] == pytest.approx(ERROR_PS[30:1801].std())
    assert found["temperature"]["name"] == "A:Temp"
    later = f"{url}?from=2025-03-03T12:00Z&to=2025-03-04T00:00Z"
    found = figures("fit", *arguments, "--input", "A:Temp", "--test", later)
    assert found["test_before_ps"] == pytest.approx(ERROR_PS[1800:].std())


def test_a_period_that_is_only_partly_archived_is_noted(url):
    found = figures("analyse", url, "--value", "A:Partial", *PERIOD)
    assert found["samples"] == 870
    assert "only a part of the period" in found["notes"][-1]


@pytest.mark.parametrize(
    ("arguments", "exit_code", "cause"),
    [
        (["--value", "A:Empty", *PERIOD], 2, "A:Empty has no samples from 2025-03-01T01:00"),
        (["--value", "A:Unknown", *PERIOD], 2, "does not know A:Unknown"),
        (["--value", "A:Busy", *PERIOD], 1, "503"),
        (["--value", "A:Cut", *PERIOD], 1, "ends too early"),
        (["--value", "A:Slow", *PERIOD, "--timeout-s", "0.05"], 1, "--timeout-s"),
        (PERIOD, 2, "--value"),
        (["--value", "A:Error"], 2, "--start"),
        (["--value", "A:Error", "--start", "May"], 2, "is not a time"),
        (["--value", "A:Error", "--start", "1d", "--end", "2d"], 2, "must be after"),
    ],
)
def test_an_archivers_failure_is_named(url, arguments, exit_code, cause):
    result = run("analyse", url, *arguments)
    assert (result.exit_code, result.stdout) == (exit_code, "")
    assert cause in result.stderr


def test_samples_that_two_exports_share_count_once(log):
    first = log("a.csv", slice(1400))
    alone = figures("fit", first, "--input", "temp")
    assert figures("fit", first, first, "--input", "temp")["inputs"] == alone["inputs"]
    overlapping = figures("fit", first, log("b.csv", slice(700, None)), "--input", "temp")
    assert overlapping["samples"] == TIME_S.size
    other = log("c.csv", slice(1400), error_ps=ERROR_PS + 1)
    assert figures("fit", first, other, "--input", "temp")["samples"] == 2800


def test_millikelvins_are_fitted_as_a_link_reads_them(log):
    path = log("a.csv", temp_degc=None, temp_mk=(293.15 + WARMTH) * 1e3)
    (found,) = figures("fit", path, "--input", "temp")["inputs"]
    assert found["coefficient"] == pytest.approx(-8, rel=0.02)


def test_one_link_of_a_table_is_fitted_alone(log, tmp_path):
    header, *rows = log("a.csv").read_text().splitlines()
    others = log("b.csv", error_ps=-ERROR_PS).read_text().splitlines()[1:]
    mixed = (f"L1,{one}\nL2,{other}" for one, other in zip(rows, others, strict=True))
    (path := tmp_path / "both.csv").write_text("\n".join([f"link,{header}", *mixed]))
    assert run("fit", path, "--input", "temp_degc").exit_code == 2
    found = figures("fit", path, "--value", "L2", "--input", "temp_degc=L2:temp_degc")
    assert found["inputs"][0]["coefficient"] == pytest.approx(8, rel=0.02)


def test_a_model_that_moves_a_steady_test_has_no_gain(log):
    steady = log("b.csv", error_ps=np.zeros(TIME_S.size))
    found = figures("fit", log("a.csv"), "--input", "temp_degc", "--test", steady)
    assert found["test_gain"] == 0
    assert "The model makes the test worse. Do not use it." in found["notes"]
