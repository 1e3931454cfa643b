import json
from xml.etree import ElementTree

import pytest

from ioc.export.bundle import panel_files
from ioc.export.folder import MANIFEST, NotOurs, write_folder
from ioc.export.generated import OPI, REFERENCE, demo_reference
from ioc.package_data import TEMPLATES
from tests.support.ca import Client
from tests.support.ioc import ONE_LINK, write_config
from tests.support.servers import base_ioc


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in files}


def test_the_ready_made_panels_and_the_reference_are_current(demo):
    found, wanted = contents(OPI), panel_files(demo)
    stale = [name for name in found | wanted if found.get(name) != wanted.get(name)]
    if REFERENCE.read_text("utf-8") != demo_reference(demo):
        stale.append(REFERENCE.name)
    assert stale == [], "run: make generated"


def test_the_reference_has_each_template_once(demo):
    text = demo_reference(demo)
    for template in TEMPLATES.glob("*.template"):
        assert text.replace("\\", "").count(f"\n## {template.name}\n") == 1
    assert text.count("| `Setpoint` | ao | ps |") == 1


def test_awkward_names_stay_text_in_every_file(cli, site, tmp_path):
    description = 'field(DESC, "a|b <i> & \\$(X) \\x07")'
    config = site(
        lambda _, text: text.replace('field(DESC, "Proportional gain")', description),
        'prefix: "SR:<RF>{1}"\nlinks:\n  "A:<b>": {kind: wdm, backend: sim}\n'
        '  "A_<b>": {kind: wdm, backend: sim}\n',
    )
    assert cli("export", config, "--out", tmp_path / "o u t").exit_code == 0
    files = contents(tmp_path / "o u t")
    assert {"pydm/operator-A~3A~3Cb~3E.ui", "pydm/operator-A_~3Cb~3E.ui"} <= files.keys()
    name = "SR:<RF>{1}A:<b>:Kp"
    for page in ("pydm/expert-A~3A~3Cb~3E.ui", "phoebus/expert-A~3A~3Cb~3E.bob"):
        assert {f"ca://{name}", "a|b <i> & $ (X)"} <= set(ElementTree.XML(files[page]).itertext())
    alarm = ElementTree.XML(files["alarms.xml"]).find("component[@name='A:<b>']/pv")
    assert alarm.findtext("display/details").endswith("o%20u%20t/phoebus/operator-A~3A~3Cb~3E.bob")
    assert name in [entry["pv"] for entry in json.loads(files["archive.json"])]
    assert r"| a\|b \<i\> \& \$(X) |" in files["pvs.md"]
    with base_ioc(tmp_path / "o u t/records.db") as port, Client(port) as client:
        assert client.get(f"{name}.ASG") == "EXPERT"


@pytest.mark.parametrize(
    ("pv", "tag", "cause"),
    [
        ("Error", 'archive, "scan 1,5"', 'must be "monitor SECONDS"'),
        ("Error", 'archive, "scan 0"', "needs a period from 0.1"),
        ("Error", 'Archive, "scan 1"', "must be spelt archive"),
        ("Error", 'alarm, " "', "is empty"),
        ("Error", 'panel, ""', "is empty"),
        ("Error", 'confirm, "Sure?"', "is for a record that can be written"),
        ("Error", 'plot, "line phase_deg"', "is for a waveform"),
        ("Trace", 'plot, "pie phase_deg"', 'must be "line SIGNAL"'),
        ("Trace", 'plot, "line phase_dg"', 'is it "phase_deg"?'),
    ],
)
def test_a_malformed_tag_is_refused_with_its_place(cli, amended, tmp_path, pv, tag, cause):
    more = f'record(waveform, "$(P)Trace") {{}}\nrecord("*", "$(P){pv}") {{ info({tag}) }}\n'
    result = cli("export", amended(more), "--out", tmp_path / "out")
    template = tmp_path / "db/link.template"
    lines = enumerate(template.read_text().splitlines(), 1)
    line = next(number for number, text in lines if f'"$(P){pv}")' in text)
    assert result.exit_code == 2
    assert result.stderr.startswith(f"{template}:{line}: LAB:L1:{pv}: info(")
    assert cause in result.stderr
    assert not (tmp_path / "out").exists()


def test_a_new_export_replaces_and_removes_only_its_own_files(cli, tmp_path):
    out = tmp_path / "out"
    cli("export", write_config(tmp_path), "--out", out)
    (out / "pydm/mine.ui").write_text("mine")
    (out / "pydm/expert-L1.ui").write_text("edited")
    overview = out / "pydm/overview.ui"
    overview.write_bytes(overview.read_bytes().replace(b"\n", b"\r\n"))  # as git may check it out
    config = write_config(tmp_path, ONE_LINK.replace("L1", "L2"))
    assert cli("export", config, "--out", out).exit_code == 0
    files = contents(out)
    assert (files["pydm/mine.ui"], files["pydm/expert-L1.ui"]) == ("mine", "edited")
    assert "pydm/operator-L1.ui" not in files
    assert "LAB:L2:State" in files["pydm/overview.ui"]


@pytest.mark.parametrize("exported_before", [False, True])
def test_nothing_is_written_if_someones_file_is_in_the_way(cli, tmp_path, exported_before):
    out, config = tmp_path / "out", write_config(tmp_path)
    out.mkdir()
    if exported_before:
        cli("export", config, "--out", out)
    (out / "alarms.xml").write_text("the site's own")
    before = contents(out)
    result = cli("export", write_config(tmp_path, ONE_LINK.replace("L1", "L2")), "--out", out)
    assert (result.exit_code, contents(out)) == (2, before)
    assert str(out / "alarms.xml") in result.stderr


@pytest.mark.parametrize("manifest", ["", "[]", '{"a.txt": 1}', "<<<<<<< HEAD"])
def test_a_damaged_manifest_vouches_for_nothing(tmp_path, manifest):
    write_folder(tmp_path, {"a.txt": "one"})
    (tmp_path / MANIFEST).write_text(manifest)
    with pytest.raises(NotOurs):
        write_folder(tmp_path, {"a.txt": "two"})
    write_folder(tmp_path, {"a.txt": "one"})
    write_folder(tmp_path, {"a.txt": "two"})
    assert contents(tmp_path) == {"a.txt": "two"}


def test_a_file_given_as_the_folder_is_bad_input(cli, tmp_path):
    config = write_config(tmp_path)
    result = cli("export", config, "--out", config)
    assert (result.exit_code, config.read_text()) == (2, ONE_LINK)
    assert "a file is in the way" in result.stderr
