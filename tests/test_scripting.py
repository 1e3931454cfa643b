"""The code blocks of docs/scripting.md, run against the demo."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.ca import Tools, client_environment, wait_until
from tests.support.ioc import COMMAND, ROOT, RunningIoc, phaseref

PAGE = (ROOT / "docs/scripting.md").read_text()
LINK = "PHR:KEKB"
INVALID = 3
LIBRARIES = {"bash": "recipes.sh", "python": "recipes.py"}


class Shell:
    """Runs scripts in one language beside that language's recipes."""

    def __init__(self, language, folder, port):
        self.language, self.folder = language, folder
        *recipes, self.example = re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.M | re.S)
        assert all(block.startswith(f"# {LIBRARIES[language]}\n") for block in recipes)
        (folder / LIBRARIES[language]).write_text("\n".join(recipes))
        tools = folder / "bin"  # a PATH with no caRepeater for libca to leave running
        tools.mkdir()
        paths = [*map(Tools.path, ("caget", "caput", "camonitor")), COMMAND]
        for path in map(Path, (*paths, *map(shutil.which, ("sleep", "timeout")))):
            (tools / path.name).symlink_to(path)
        self._environment = client_environment(port) | {"PATH": str(tools)}

    def start(self, script):
        interpreter = shutil.which("bash") if self.language == "bash" else sys.executable
        return subprocess.Popen(
            [interpreter, "-c", script],
            cwd=self.folder,
            env=self._environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def script(self, function, *arguments):
        if self.language == "python":
            return f"import recipes; recipes.{function}(*{arguments!r})"
        words = [w for each in arguments for w in (each if isinstance(each, list) else [each])]
        return f"source recipes.sh; {function} {' '.join(map(str, words))}"

    def failure(self, *call):
        """Return what a recipe says as it fails."""
        code, _, errors = finish(self.start(self.script(*call)))
        assert code != 0
        return errors


def finish(process):
    try:
        output, errors = process.communicate(timeout=200)
    finally:
        process.kill()
    return process.returncode, output, errors


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    with RunningIoc(folder, "--links", "KEKB", "--speed", 10, prefix=f"{LINK}:") as ioc:
        yield ioc


@pytest.fixture
def demo(running):
    running.wait_for("State", "Locked")
    yield running
    for name, value in [("Sim:Fault", "None"), ("Inhibit", 0), ("Setpoint", 0)]:
        running.put(name, value)


@pytest.fixture(params=LIBRARIES)
def shell(request, demo, tmp_path):
    return Shell(request.param, tmp_path, demo.port)


def test_the_example_calibrates_scans_logs_and_analyses(shell, demo):
    demo.put("Setpoint", 3)
    calibrations = demo.monitor("CalState")
    code, report, errors = finish(shell.start(shell.example.replace("86400", "3")))
    assert code == 0, errors
    assert calibrations.values[1:] == ["Running", "Valid"]
    points = [line.split() for line in (shell.folder / "scan.txt").read_text().splitlines()]
    assert [float(setpoint) for setpoint, _ in points] == [-10, 0, 10]
    moves_ps = [float(far_end) - float(points[1][1]) for _, far_end in points]
    assert moves_ps == pytest.approx([-10, 0, 10], abs=2)
    assert demo.get("Setpoint") == 3
    assert "rms" in report.lower()


def test_a_dead_instrument_fails_a_read_a_wait_and_a_calibration(shell, demo):
    demo.put("Sim:Fault", "Disconnect")
    demo.wait_for_severity("Error", INVALID)
    demo.wait_for("State", "Holding")
    assert "INVALID" in shell.failure("get", f"{LINK}:Error")
    assert re.search(r"is Holding: \w", shell.failure("wait_for_lock", LINK, 0))
    assert "Failed" in shell.failure("calibrate", LINK)


def test_a_refused_calibration_fails_though_the_link_is_locked(shell, demo):
    demo.put("Inhibit", 1)
    assert "Inhibited" in shell.failure("calibrate", LINK)


def test_a_scan_that_is_refused_puts_the_set_point_back(shell, demo):
    setpoints = demo.monitor("Setpoint")
    assert "Setpoint" in shell.failure("scan", LINK, f"{LINK}:Error", 0, [5, "nan", 7])
    setpoints.wait_for_count(3)
    assert setpoints.values == [0, 5, 0]


def test_ctrl_c_in_a_scan_puts_the_set_point_back(shell, demo):
    scan = shell.start(shell.script("scan", LINK, f"{LINK}:Error", 60, [5]))
    demo.wait_for("Setpoint", 5)
    os.killpg(scan.pid, signal.SIGINT)
    assert finish(scan)[0] != 0
    assert demo.get("Setpoint") == 0


def test_a_log_marks_what_was_invalid(shell, demo):
    path = shell.folder / "day.log"
    script = shell.script("log", LINK, 200, path.name)
    log = shell.start(script + (f" >{path.name}" if shell.language == "bash" else ""))
    try:
        wait_until(lambda: path.exists() and path.read_text().count("\n") > 50)
        demo.put("Sim:Fault", "Disconnect")
        wait_until(lambda: re.search(r"INVALID|,3,", path.read_text()))
    finally:
        os.killpg(log.pid, signal.SIGTERM)
        finish(log)
    report = json.loads(phaseref("analyse", path, "--json").stdout)
    assert report["samples"] > 10
    assert report["invalid_samples"] > 0
    assert report["rms_ps"] < 2


def test_a_calibration_that_outlasts_the_wait_fails(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slow")
    with RunningIoc(folder, "--links", "KEKB", "--speed", 0.01, prefix=f"{LINK}:") as slow:
        shells = [Shell(name, tmp_path_factory.mktemp(name), slow.port) for name in LIBRARIES]
        scripts = [shell.start(shell.script("calibrate", LINK, 3)) for shell in shells]
        plain = slow.tools.caput("-c", "-w", 3, f"{LINK}:Calibrate", 1)
        for code, _, errors in [finish(script) for script in scripts]:
            assert code != 0
            assert "timed out" in errors
            assert "Running" in errors
    assert plain.returncode == 0, "the page says that caput hides it"


def test_the_usual_calls_hide_failures_as_the_page_says(demo, tmp_path):
    demo.put("Inhibit", 1)
    demo.put("Sim:Fault", "Disconnect")
    old = demo.wait_for_severity("Error", INVALID).value
    assert float(demo.tools.caget("-t", f"{LINK}:Error").stdout) == pytest.approx(old, abs=1e-3)
    assert demo.tools.caput(f"{LINK}:Calibrate", 1).returncode == 0
    assert demo.tools.caput("-c", f"{LINK}:Calibrate", 1).returncode == 1
    script = f"""
from epics import caget, caput
print(caget("{LINK}:Error", timeout=30), caput("{LINK}:Calibrate", 1, wait=True))
"""
    _, output, errors = finish(Shell("python", tmp_path, demo.port).start(script))
    assert output.split() == [str(old), "1"], errors
