import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from ioc.config import ConfigError, load_config

HEAD = 'prefix: "LAB:"\nlinks:\n  L1:\n    kind: wdm\n    backend: sim\n'


def test_all_faults_come_at_once_each_with_line_key_and_cause(faults):
    found = faults("""
        prefix: "LAB 1:"
        links:
          L1:
            kind: wdm
            backend: sim
            rate: 5
            frequency_hz: 1,3 GHz
            seed: 1
            seed: 2
          L2:
            kind: wdn
            backend: ${BACKEND}
          L3:
            kind: wdm
            backend: sim
            lock_s: -1
            ki: 1000
        """)
    assert found[1:-1] == [
        "site.yaml:6: links.L1.rate: unknown key; did you mean rate_hz?",
        'site.yaml:7: links.L1.frequency_hz: "1,3 GHz" is not a number; write 1.3e9',
        "site.yaml:9: links.L1.seed: is given twice; the first is on line 8",
        found[4],
        "site.yaml:12: links.L2.backend: the environment variable BACKEND is not set; "
        "set it or write ${BACKEND:-default}",
        'site.yaml:16: links.L3.lock_s: must be at least 0, not "-1"',
    ]
    assert found[0].startswith('site.yaml:1: prefix: "LAB 1:" has a space')
    assert found[4].startswith("site.yaml:11: links.L2.kind") and found[4].endswith("mean wdm?")
    assert found[-1].startswith("site.yaml:17: links.L3.ki: ")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("frequency_hz: 508.887 MHz", "write 508.887e6"),
        ("frequency_hz: 1,300", "no unit, such as"),
        ("lock_s: 500 ms", "write 0.5"),
        ("lock_s: 5 Hz", "no unit, such as"),
        ("setpoint_ps: .nan", "not a finite number"),
        ("setpoint_ps: -inf", "not a finite number"),
        ("setpoint_ps: 1e999", "not a finite number"),
        ("rate_hz:", "has no value"),
        ("rate_hz: [1]", "needs a number, not a list"),
        ("seed: 1.5", "needs a whole number"),
        ("mode: runn", "did you mean Run?"),
        ("Method: published", "did you mean method?"),
        ("sim: fast", "needs keys with values"),
        ("sim: {zzz: 1}", "sim.zzz: unknown key; the keys here are"),
        ("roles: {meter: vna}", 'there is no instrument "vna"'),
        ("rate_hz: ${RATE", "no closing brace"),
        ("rate_hz: ${RATE:5}", "${NAME:-default}"),
        ("rate_hz: *fast", "needs a complete &fast"),
        ("rate_hz: !!python/name:os.sep", "not supported"),
        ("rate_hz:5\n    seed: 1", "space after the colon"),
        ('method: "published', "check the quotes"),
        ("sim: {a: ${A}}", "put quotes around a variable"),
        ("<<: 5", "needs a mapping"),
        ("seed: \x07", "control character"),
    ],
)
def test_one_mistake_gives_one_fault_on_its_line(faults, line, cause):
    (fault,) = faults(f"{HEAD}    {line}\n")
    assert fault.startswith("site.yaml:6: ")
    assert cause in fault


@pytest.mark.parametrize(
    ("old", "new", "start"),
    [
        ("prefix", "prefx", "1: prefx: unknown key; did you mean prefix?"),
        ("links", "link", "2: link: unknown key; did you mean links?"),
        ("kind", "knd", "4: links.L1.knd: unknown key; did you mean kind?"),
        ("    backend: sim\n", "", "3: links.L1.backend: is required; choose from sim, visa"),
        ('prefix: "LAB:"\n', "", "1: prefix: is required"),
        ('"LAB:"', "LAB:", "1: is not valid YAML"),
        ('"LAB:"', "{RF}", "1: prefix: needs text, not a mapping; put quotes"),
        ("LAB:", "$(P)", '1: prefix: "$(P)" has the character'),
        ("L1", "L.1", "3: links.L.1: \"L.1\" has the character '.'"),
        ("L1", '"L\\n1"', "3: links.L\\n1: "),
        ("L1", "L" * 61, f"3: links.{'L' * 61}: is 61 characters long"),
        ("L1", "IOC", "3: links.IOC: is also the ioc_name"),
        ("sim\n", "sim\n  l1: {kind: wdm, backend: sim}", "6: links.l1: differs from L1 only"),
        ("sim\n", "sim\n  L1:Sim: {kind: wdm, backend: sim}", "6: links.L1:Sim: its PVs would"),
        ("sim\n", "sim\ntemplates: nowhere", "6: templates: there is no folder"),
        ("sim\n", "sim\n---\nprefix: B", "7: a second document"),
        (HEAD, "", "1: the file is empty"),
        (HEAD, "# later\n", "1: the file is empty"),
        (HEAD, "time_s,error_ps\n0,1", "1: is not a configuration"),
        (HEAD, "prefix: P\nlinks:", "2: links: needs at least one"),
    ],
)
def test_faults_of_structure_and_names(faults, old, new, start):
    (fault,) = faults(HEAD.replace(old, new))
    assert fault.startswith(f"site.yaml:{start}")


def test_a_gain_is_not_blamed_for_a_mistyped_rate(faults):
    for rate in ("rate_hz: 100 Hz", "rate_hzz: 100"):
        (fault,) = faults(f"{HEAD}    {rate}\n    ki: 25\n")
        assert fault.startswith("site.yaml:6: ")


def test_tabs_do_not_hide_other_faults(faults):
    assert faults(HEAD.replace("    backend", "\tbackend") + "    sead: 1\n") == [
        "site.yaml:5: is indented with a tab; YAML allows only spaces",
        "site.yaml:6: links.L1.sead: unknown key; did you mean seed?",
    ]


def test_a_later_check_reports_with_the_other_faults(faults):
    def check(config):
        return [(("links", name, "absent"), f"{config.prefix}{name}") for name in config.links]

    assert faults(HEAD + "    sead: 1\n", check=check) == [
        "site.yaml:3: links.L1.absent: LAB:L1",
        "site.yaml:6: links.L1.sead: unknown key; did you mean seed?",
    ]


def test_a_loaded_configuration_locates_a_later_problem(load):
    error = load(HEAD).error([(("links", "L1", "backend"), "will not do")])
    assert str(error).endswith("site.yaml:5: links.L1.backend: will not do")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.yaml: cannot be read: No such file"):
        load_config(tmp_path / "absent.yaml")


def chain(count, item):
    return "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} {item(n)}\n" for n in range(count))


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (HEAD + "#" * 2**20, "1 MiB"),
        ("[" * 100_000, "20 levels"),
        (chain(30, lambda n: f"[*a{n}]"), "20 levels"),
        (chain(12, lambda n: "[" + f"*a{n}, " * 10 + "]"), "100000 values"),
        (f"a: &a {'x' * 500_000}\nb: [{'*a, ' * 1000}]", "100000 values"),
        (HEAD.replace("LAB:", "${A:-" * 2000 + "}" * 2000), "8 deep"),
    ],
    ids=["size", "nesting", "nested aliases", "alias bomb", "long aliases", "variables"],
)
def test_limits_are_stated(faults, text, limit):
    (fault,) = faults(text)
    assert limit in fault


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(HEAD)), st.integers(0, 12), st.text(" \t\n:-{}[]&*!$#,'\"a1<|é", max_size=6)
)
def test_any_slip_of_the_hand_is_read_or_refused_with_a_line(load, at, deleted, typed):
    try:
        config = load(HEAD[:at] + typed + HEAD[at + deleted :])
    except ConfigError as error:
        assert all(fault.line for fault in error.faults)
    else:
        assert [link.settings.kind for link in config.links.values()] == ["wdm"]
