import pytest

from ioc.config import parse_config
from ioc.links import Method, Mode

CLEAN = """\
# 25 °C ± 0.1
prefix: "LAB:"
links:
  L1:
    kind: wdm
    backend: sim
    mode: Off
    frequency_hz: 508.887e6
"""


def link(keys):
    return f'prefix: "LAB:"\nlinks:\n  L1: {{kind: wdm, backend: sim, {keys}}}\n'


def test_three_lines_are_a_whole_file(load):
    config = load(link(""))
    assert (config.prefix, config.ioc_name, config.templates) == ("LAB:", "IOC", None)
    entry = config.links["L1"]
    assert (entry.backend, entry.seed, entry.roles) == ("sim", 0, {})
    assert (entry.settings.method, entry.settings.rate_hz) == (Method.ENHANCED, 10)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_the_same(load, encoding):
    assert load(CLEAN.replace("\n", "\r\n"), encoding=encoding) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("wdm", "WDM"),
        ("sim", "Sim"),
        ("Off", "OFF"),
        ("Off", '"off"'),
        ("508.887e6", "508887000"),
        ("508.887e6", "508_887_000"),
        ("508.887e6", '"5.08887E+8"'),
        ("    kind", "\xa0\xa0\xa0\xa0kind"),
        ("kind: wdm", "kind:\twdm\t# tabs that do not indent\n\t"),
        ("prefix", "---\ninstruments:\nprefix"),
        ("e6\n", "e6\n    sim:\n    roles:\n---\n"),
    ],
)
def test_other_spellings_are_the_same(load, old, new):
    assert load(CLEAN.replace(old, new)) == load(CLEAN)


def test_off_is_a_mode_and_1e9_a_number(load):
    settings = load(link("mode: Off, frequency_hz: 1e9")).links["L1"].settings
    assert (settings.mode, settings.frequency_hz) == (Mode.OFF, 1e9)


def test_names_stay_as_typed(load):
    names = ["NO", "01", "1", "null", "1e3", "12:30"]
    links = "".join(f"  {name}: {{kind: wdm, backend: sim}}\n" for name in names)
    config = load(f"prefix: SR:C01{{RF:1}}\nioc_name: 007\nlinks:\n{links}")
    assert (config.prefix, config.ioc_name, list(config.links)) == ("SR:C01{RF:1}", "007", names)


@pytest.mark.parametrize("holder", ["x-common", "defaults"])
def test_own_keys_win_over_merged_ones_and_earlier_merges_over_later(load, holder):
    config = load(f"""
        prefix: P
        {holder}:
          - &slow {{rate_hz: 1, seed: 1}}
          - &fast {{rate_hz: 50, kind: wdm, backend: sim}}
        links:
          A: &a {{seed: 2, <<: [*slow, *fast]}}
          B: *a
        """)
    assert config.links["A"] == config.links["B"]
    assert (config.links["A"].seed, config.links["A"].settings.rate_hz) == (2, 1)


@pytest.mark.parametrize(
    ("typed", "prefix"),
    [("${P}x", "A:x"), ("${U:-B{1}}", "B{1}"), ("${E:-C}", "C"), ("${U:-${P}}", "A:")],
)
def test_variables_are_filled_in(load, typed, prefix):
    text = link('rate_hz: "${R}"').replace("LAB:", typed) + "# ${UNSET}"
    config = load(text, {"P": "A:", "E": "", "R": "5"})
    assert (config.prefix, config.links["L1"].settings.rate_hz) == (prefix, 5)


def test_what_a_variable_holds_stays_text(load, tmp_path):
    name = "a: [b] #${OTHER}"
    (tmp_path / name).touch()
    assert load(link("") + "access_file: ${F}", {"F": name}).access_file == tmp_path / name


def test_paths_are_relative_to_the_file(load, tmp_path):
    (tmp_path / "own").mkdir()
    assert load(link("") + "templates: own").templates == tmp_path / "own"


def test_data_in_memory_gives_the_same_links(load):
    entry = {"kind": "wdm", "backend": "sim", "mode": Mode.OFF, "frequency_hz": 508.887e6}
    assert parse_config({"prefix": "LAB:", "links": {"L1": entry}}).links == load(CLEAN).links
