import pytest

SITE = """\
prefix: "LAB:"
instruments:
  vna: {driver: RS-ZNB, resource: "TCPIP0::127.0.0.1::9::SOCKET"}
  bias: {driver: yokogawa-gs200, resource: "TCPIP0::127.0.0.1::10::SOCKET"}
links:
  L1: &first
    kind: wdm
    backend: visa
    roles:
      meter: vna
      shifter: {instrument: bias, calibration: [[0, 0], [5, 190], [10, 400]]}
"""


def test_roles_and_instruments_are_read(load):
    config = load(SITE)
    assert config.instruments["vna"].driver == "rs-znb"
    roles = config.links["L1"].roles
    assert (roles["meter"].instrument, roles["shifter"].calibration[1]) == ("vna", (5, 190))


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("meter: vna", "meter: vna1", 10, 'no instrument "vna1"; did you mean vna?'),
        ("meter: vna", "meter: ${METER}", 10, "METER is not set"),
        ("meter: vna", "meter: {instrumnt: vna}", 10, "did you mean instrument?"),
        ("meter: vna", "meter:", 10, "is required"),
        ("meter: vna", "metre: vna", 10, "did you mean meter?"),
        ("      meter: vna\n", "", 9, "meter"),
        ("RS-ZNB", "rs-znv", 3, "did you mean rs-znb?"),
        ("TCPIP0::127.0.0.1::9::SOCKET", "127.0.0.1:9", 3, "is not a VISA resource"),
        ("TCPIP0::127.0.0.1::9::SOCKET", "${VNA}", 3, "VNA is not set"),
        ("[5, 190]", "[5, nan]", 11, "calibration.1.1: "),
        ("[5, 190]", "[5, 500]", 11, "rise or fall"),
    ],
)
def test_one_mistake_gives_one_fault(faults, old, new, line, cause):
    (fault,) = faults(SITE.replace(old, new))
    assert fault.startswith(f"site.yaml:{line}: ")
    assert cause in fault


def test_two_links_on_one_actuator_are_refused_beside_other_faults(faults):
    meter, shared, gain = faults(SITE + "  L2: {<<: *first, ki: 1000}\n")
    assert "is also the meter of L1" in meter
    assert "links.L2.roles.shifter" in shared and "L1" in shared
    assert gain.startswith("site.yaml:12: links.L2.ki: ")
