"""The code blocks of docs/bluesky.md, run against the demo."""

import json
import re
import subprocess
import sys

import pytest

from tests.support.ca import client_environment, free_port
from tests.support.ioc import ROOT, RunningIoc
from tests.support.pva import pva_variables

PAGE = (ROOT / "docs/bluesky.md").read_text()
OPHYD, OPHYD_SCAN, ASYNC, ASYNC_SCAN = re.findall(r"^```python\n(.*?)^```", PAGE, re.M | re.S)
LINK = "PHR:KEKB"
PVA = pva_variables(free_port())
# After the page's scan, evaluates each line that it is sent, and prints the points and any failure.
PROMPT = """
import json, os, sys
from ophyd import EpicsSignal
points = []
RE.subscribe(lambda _, event: points.append(event["data"]), "event")
print(flush=True)
for line in sys.stdin:
    points.clear()
    try:
        failure = eval(line) and None
    except Exception as error:
        failure = f"{error!r} {error.__cause__!r}"
    print("=", json.dumps([points, failure]), flush=True)
"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    arguments = ("--links", "KEKB", "--speed", 20, "--pva")
    folder = tmp_path_factory.mktemp("demo")
    with RunningIoc(folder, *arguments, prefix=f"{LINK}:", variables=PVA) as ioc:
        yield ioc


@pytest.fixture(scope="module", params=["ophyd", "ophyd-async", "ophyd-async on pvAccess"])
def session(request, demo, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    for block in (OPHYD, ASYNC):
        (folder / block.split()[1]).write_text(block)
    scan = OPHYD_SCAN if request.param == "ophyd" else ASYNC_SCAN
    scan = scan.replace(LINK, f"pva://{LINK}") if "pvAccess" in request.param else scan
    demo.wait_for("State", "Locked")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = client_environment(demo.port) | PVA
    command = [sys.executable, "-c", scan + PROMPT]
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:

        def run(line):
            print(line, file=process.stdin, flush=True)
            return json.loads(next(each for each in process.stdout if each[0] == "=")[1:])

        try:
            assert process.stdout.readline() and demo.get("Setpoint") == 10
            yield run
        finally:
            process.kill()


def scan(session, *setpoints_ps):
    """The set point and the state at each point that was recorded, and any failure."""
    points, failure = session(f"RE(list_scan([], link, {list(setpoints_ps)}))")
    by_part = [{re.split("[-_]", key)[1]: each for key, each in p.items()} for p in points]
    return [(point["setpoint"], point["state"]) for point in by_part], failure


def test_each_point_is_taken_locked_and_one_beyond_the_limit_fails_the_scan(session, demo):
    assert scan(session, 0, 20) == ([(0, "Locked"), (20, "Locked")], None)
    points, failure = scan(session, 5, 1e6, 7)
    assert failure and points in ([], [(5, "Locked")])
    assert demo.get("Setpoint") in (5, 20)


def test_steps_too_small_to_leave_locked_are_waited_for_too(session, demo):
    demo.put("Setpoint", 0)
    session("setattr(link, 'tolerance_ps', 0.2)")
    points, failure = session("RE(list_scan([], link, [0.8 * step for step in range(8)]))")
    errors_ps = [each for point in points for key, each in point.items() if key.endswith("error")]
    assert failure is None and errors_ps == pytest.approx([0] * 8, abs=0.4)


@pytest.mark.parametrize(
    ("name", "value", "normal", "state", "cause"),
    [
        ("Setpoint.DISP", 1, 0, "Locked", "did not take|request failed|DISP"),
        ("Mode", "Monitor", "Run", "Monitoring", "is Monitoring"),
        ("Sim:Fault", "Disconnect", "None", "Holding", r"is Holding: \w"),
    ],
)
def test_a_move_that_cannot_be_made_fails(session, demo, name, value, normal, state, cause):
    session(f"setattr(link, 'timeout_s', {0.3 if state == 'Holding' else 100})")
    demo.put(name, value)
    try:
        demo.wait_for("State", state)
        points, failure = scan(session, 3)
        assert points == [] and re.search(cause, failure)
    finally:
        demo.put(name, normal)
        demo.put("Setpoint", 0)
        demo.wait_for("State", "Locked")


@pytest.mark.parametrize("session", ["ophyd"], indirect=True)
def test_plain_signals_behave_as_the_page_says(session):
    def failure(name, options, value):
        signal = f"EpicsSignal('{LINK}:{name}', {options})"
        return session(f"[(s := {signal}).wait_for_connection(30), s.set({value}).wait(60)]")[1]

    assert failure("Reset", "", 1) is None
    assert failure("Setpoint", "put_complete=True", 1e6) is None
    assert "LimitError" in failure("Setpoint", "limits=True", 1e6)
