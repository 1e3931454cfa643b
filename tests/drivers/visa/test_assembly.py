"""Mistakes in the configuration of instruments and roles."""

import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from drivers.roles import Need, Role
from drivers.visa import RoleSettings, SetupError, settings_model
from drivers.visa.curve import Curve
from tests.support.racks import build, fit, switch

DRIVERS = {
    "vna": "rs-znb",
    "counter": "keysight-53230a",
    "bias": "yokogawa-gs200",
    "line": "colby-pdl100a",
    "rf": "minicircuits-rc",
    "dds": "novatech-409b",
    "board": "generic-scpi",
}


@pytest.fixture
def made():
    """Nothing here connects."""
    entries = {
        name: {"driver": driver, "resource": f"TCPIP0::127.0.0.1::{index}::SOCKET"}
        for index, (name, driver) in enumerate(DRIVERS.items(), 1)
    }
    twin = {"driver": "colby-pdl100a", "resource": "TCPIP::LocalHost::4::SOCKET"}
    return build(**entries, twin=twin, ioc={"driver": "epics-pv"}, ioc2={"driver": "epics-pv"})


def problems(instruments, link="L1", **roles):
    with pytest.raises(SetupError) as caught:
        fit(instruments, link, **roles)
    return {".".join(path): message for path, message in caught.value.problems}


def test_all_faults_of_a_link_come_at_once(made):
    needs = {
        "meter": Need(Role.PHASE_METER),
        "shifter": Need(Role.PHASE_SHIFTER),
        "thermometer": Need(Role.THERMOMETER, required=False),
        "gate": Need(Role.BEAM_GATE, required=False),
    }
    roles = {"metre": "vna", "shifter": "vna", "thermometer": "bord"}
    with pytest.raises(SetupError) as caught:
        made.rack("L1", {name: RoleSettings(instrument=to) for name, to in roles.items()}, needs)
    root = ("links", "L1", "roles")
    assert dict(caught.value.problems) == {
        root: 'the role "meter" is missing: it needs a phase meter',
        (*root, "metre"): 'this link has no role "metre"; did you mean "meter"?',
        (*root, "shifter", "instrument"): "vna (rs-znb) cannot be a phase shifter; it can be "
        "an out-of-loop monitor or a phase meter or a tunable phase meter",
        (
            *root,
            "thermometer",
            "instrument",
        ): 'there is no instrument "bord"; did you mean "board"?',
    }


@pytest.mark.parametrize(
    ("need", "instrument", "keys", "key", "words"),
    [
        (Role.PHASE_METER, "vna", {"channel": "S5"}, ".channel", "S21"),
        (Role.PHASE_METER, "vna", {"pv": "X"}, ".pv", "driver rs-znb"),
        (Role.PHASE_METER, "vna", {"gap_s": 1}, ".gap_s", "a phase meter"),
        (Role.PHASE_METER, "vna", {"via": {"instrument": "bias", "port": 1}}, ".via", "a switch"),
        (Role.PHASE_METER, "counter", {"frequency_hz": 5e8}, ".frequency_hz", "350 MHz"),
        (Role.DDS, "dds", {"frequency_hz": 2e8}, ".frequency_hz", "cannot make"),
        (Role.PHASE_SHIFTER, "bias", {}, "", "volts"),
        (Role.PHASE_SHIFTER, "bias", {"scale": 40}, ".range", "±12 V"),
        (Role.ATTENUATOR, "bias", {"calibration": [[0, 0], [15, 5]]}, ".calibration", "0 to 4"),
        (Role.DELAY_LINE, "line", {"range": [0, 700]}, ".range", "625"),
        (Role.DELAY_LINE, "line", {"channel": 2}, ".channel", "one channel"),
        (Role.DELAY_LINE, "ioc", {"pv": "X"}, ".range", "limits"),
        (Role.THERMOMETER, "ioc", {}, ".pv", "give the PV"),
        (Role.THERMOMETER, "board", {}, ".read", "give the command"),
        (Role.THERMOMETER, "board", {"read": "T{channel}?"}, ".read", "no channel"),
        (Role.THERMOMETER, "board", {"read": "T?\n*RST"}, ".read", "one line"),
        (Role.DDS, "board", {"read": "P?", "write": "P {value.real}"}, ".write", "no meaning"),
        (Role.DDS, "board", {"read": "P?", "write": "P {value:s}"}, ".write", "format code"),
        (Role.DDS, "board", {"read": "P?", "write": "P"}, ".write", "lacks {value}"),
        (Role.BEAM_GATE, "ioc", {"pv": "X", "beam_when": "high"}, ".beam_when", "gap_s"),
        (Role.BEAM_GATE, "ioc", {"pv": "X", "beam_when": "low"}, ".beam_when", "gap_s"),
        (switch("bar", "cross"), "rf", {"routes": {"bar": 1}}, ".routes", "cross"),
        (switch("bar"), "rf", {"routes": {"bar": 3}}, ".routes.bar", "1 to 2"),
        (switch("a"), "rf", {"routes": {"a": [1, 2]}}, ".routes.a", "twice"),
        (switch("a", "b"), "rf", {"routes": {"a": 1, "b": "01"}}, ".routes.b", "from a"),
    ],
)
def test_a_fault_is_placed_and_explained(made, need, instrument, keys, key, words):
    found = problems(made, it=(need, {"instrument": instrument, **keys}))
    assert list(found) == [f"links.L1.roles.it{key}"]
    assert words in found[f"links.L1.roles.it{key}"]


def test_an_actuator_has_one_owner_under_whatever_name(made):
    fit(made, "A", coarse=(Role.DELAY_LINE, "line"))
    fit(made, "A", coarse=(Role.DELAY_LINE, "line"))  # a link does not clash with its former self
    found = problems(made, "B", coarse=(Role.DELAY_LINE, "twin"))
    assert "coarse of A" in found["links.B.roles.coarse"]
    assert "same instrument as line" in found["instruments.twin.resource"]
    first, second = (
        (Role.DDS, {"instrument": name, "pv": pv}) for name, pv in [("ioc", "P"), ("ioc2", "P.VAL")]
    )
    assert "a of C" in problems(made, "C", a=first, b=second)["links.C.roles.b"]


def test_only_a_switch_that_selects_may_be_shared(made):
    entry = {"instrument": "rf", "routes": {"on": 1}}
    for link in "AB":
        fit(made, link, s=(switch("on", selects_only=True), entry))
    fit(made, "C", s=(switch("on"), {**entry, "channel": "B"}))
    assert (
        "rf A is already moved" in problems(made, "D", s=(switch("on"), entry))["links.D.roles.s"]
    )


def test_stated_times_include_settling_and_can_be_overridden(made):
    via = {"instrument": "rf", "port": 1}
    devices = fit(
        made,
        line=(Role.DELAY_LINE, {"instrument": "line", "settle_s": "2"}),
        dds=(Role.DDS, {"instrument": "dds", "move_s": "9"}),
        meter=(Role.PHASE_METER, {"instrument": "vna", "via": via, "settle_s": "1"}),
    ).devices
    assert (devices["line"].spec.move_s, devices["dds"].spec.move_s) == (5.0, 9.0)
    assert devices["meter"].spec.read_s > 1


@pytest.mark.parametrize(
    "keys",
    [
        {"calibration": [[0, 0], [1, 2], [2, 1]]},
        {"calibration": [[0, 0], [0, 1]]},
        {"calibration": [[0, 0], [1, 1]], "scale": 2},
        {"scale": "0"},
        {"scale": "nan"},
        {"range": ["2", "1"]},
        {"routes": {"bar": []}},
    ],
)
def test_a_senseless_role_is_refused(keys):
    with pytest.raises(ValidationError):
        RoleSettings.model_validate({"instrument": "x", **keys})


def test_a_bare_address_is_refused_with_an_example():
    with pytest.raises(ValidationError, match="TCPIP0::host::5025::SOCKET"):
        settings_model("RS-ZNB")(driver="rs-znb", resource="127.0.0.1:5025")


@given(st.lists(st.floats(0.01, 10), min_size=2, max_size=6), st.booleans(), st.floats(-20, 20))
def test_a_curve_and_its_inverse_agree(rises, falling, raw):
    points = [(x, sum(rises[:x]) * (-1 if falling else 1)) for x in range(len(rises))]
    curve = Curve(RoleSettings(instrument="x", calibration=points[::-1]))
    assert [curve.value(x) for x, _ in points] == pytest.approx([y for _, y in points])
    assert curve.raw(curve.value(raw)) == pytest.approx(raw, abs=1e-6)


def test_the_settings_load_without_pyvisa_or_caproto():
    code = (
        "import sys, drivers.visa as v\n"
        "[v.settings_model(name).model_json_schema() for name in v.driver_names()]\n"
        "assert not {'pyvisa', 'caproto'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [(None, None, "tells their signals apart"), (1, 1, "apart"), (None, 2, "give the other a via")],
)
def test_two_loops_cannot_take_one_signal_for_their_own(first, second, words):
    made = build(
        vna={"driver": "rs-znb", "resource": "TCPIP0::127.0.0.1::1::SOCKET"},
        rf={"driver": "minicircuits-rc", "resource": "TCPIP0::127.0.0.1::2::SOCKET"},
    )

    def meter(port):
        via = {"via": {"instrument": "rf", "port": port}} if port else {}
        return Need(Role.PHASE_METER, frequency_hz=5e8), {"instrument": "vna", **via}

    fit(made, "L1", meter=meter(first))
    with pytest.raises(SetupError, match=f"also the meter of L1, and .*{words}"):
        fit(made, "L2", meter=meter(second))
