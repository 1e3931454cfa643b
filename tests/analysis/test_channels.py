import json

import pytest

# As camonitor of EPICS 7.0.8 prints it, with its standard error.
CAMONITOR = """\
LAB:None                       *** Not connected (PV not found)
LAB:L1:Temp                    <undefined> 0 UDF INVALID
LAB:L1:Temp                    2025-03-14 01:10:16.000000 20
LAB:L1:Error                   2025-03-14 01:10:16.000000 1
LAB:L1:Phase                   2025-03-14 01:10:16.000000 170
LAB:L1:Error                   2025-03-14 01:10:17.000012 3 HIGH MINOR
LAB:L1:Error                   2025-03-14 01:10:18.000000 999 COMM INVALID
LAB:L1:Error                   2025-03-14 01:10:19.000000 7
CA.Client.Exception...............................................
    Warning: "Virtual circuit disconnect"
LAB:L1:Error                   2025-03-14 01:10:19.292136 *** disconnected
LAB:L1:Error                   2025-03-14 01:10:25.000000 19
LAB:L1:Error                   2025-03-14 01:10:26.000000 21
LAB:L1:Temp                    2025-03-14 01:10:26.000000 25
"""


def archived(name, unit, events):
    data = [
        {"secs": 1741914616 + at, "nanos": 500_000_000, "val": value, "severity": 0, **more}
        for at, value, more in events
    ]
    return {"meta": {"name": name, "EGU": unit}, "data": data}


ERROR = archived(
    "LAB:L1:Error",
    "ns",
    [
        (0, 0.001, {}),
        (1, 0.003, {"severity": 1}),
        (2, 0.999, {"severity": 3}),
        (3, 0.007, {}),
        (9, 0.019, {"fields": {"cnxlostepsecs": "1741914619", "startup": "true"}}),
        (10, 0.021, {}),
    ],
)
TEMP = archived("LAB:L1:Temp", "degC", [(0, 20, {}), (10, 25, {})])


@pytest.mark.parametrize("text", [CAMONITOR, json.dumps([ERROR, TEMP])], ids=["ca", "json"])
def test_invalid_samples_gaps_and_temperature_are_found(analyse, text):
    figures = analyse(text)
    assert (figures.name, figures.samples, figures.invalid_samples) == ("LAB:L1:Error", 5, 2)
    assert (figures.period_s, figures.gaps, figures.gap_s) == (1, 1, 5)
    assert figures.peak_to_peak_ps == pytest.approx(20)
    assert figures.temperature.coefficient_ps_per_k == pytest.approx(4, rel=1e-4)


@pytest.mark.parametrize("text", [CAMONITOR, json.dumps([ERROR])], ids=["ca", "json"])
def test_a_value_is_not_held_across_a_disconnection(analyse, text):
    assert analyse(text, hold_s=100).gap_s == 5


@pytest.mark.parametrize(
    "line",
    [
        "X:Y,2025-03-14 01:10:1{n}.648452,{n},,",
        "X:Y,2025-03-14 01:10:1{n}.648452,{n},HIGH,MINOR",
        "X:Y   (2025-03-14 01:10:1{n}.780105) {n}  ",
        "X:Y   2025-03-14 01:10:1{n}.648452(2025-03-14 01:10:19.741368) {n} HIGH MINOR",
    ],
)
def test_camonitors_other_layouts(analyse, line):
    figures = analyse("\n".join(line.format(n=n) for n in range(5)))
    assert (figures.samples, figures.duration_s, figures.mean_ps) == (5, 4, 2)
    assert "taken as ps" in figures.notes[0]


def test_temperature_may_come_from_a_second_file(analyse, tmp_path):
    (tmp_path / "temp.json").write_text(json.dumps([TEMP]))
    figures = analyse(json.dumps([ERROR]), temperature_file=tmp_path / "temp.json")
    assert figures.temperature.coefficient_ps_per_k == pytest.approx(4)


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CAMONITOR, {"value": "Eror"}, 'no PV "Eror"; choose with --value from LAB:L1:Temp, '),
        (CAMONITOR, {"value": "Phase"}, "1 valid samples"),
        (CAMONITOR.replace("Error", "Other"), {}, "several PVs"),
        (CAMONITOR.replace(" 7\n", " Locked\n"), {}, 'log:8: LAB:L1:Error: "Locked" is not one'),
        ("LAB:L1:Error                    0.150988  \n", {}, "without -t"),
        (json.dumps([ERROR])[:-2], {}, "ends too early"),
        ("[]", {}, "no samples"),
        ('{"a": 1}', {}, "not the archiver's JSON"),
        (json.dumps([archived("W", "ps", [(0, [1, 2], {})])]), {}, "W: sample 1 needs"),
        ('[{"a":' * 10_000, {}, "nested too deeply"),
    ],
    ids=range(10),
)
def test_a_refusal_names_the_cause(refusal, text, options, cause):
    assert cause in refusal(text, **options)
