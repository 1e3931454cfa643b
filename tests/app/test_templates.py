"""The templates in db/, and how they bind."""

import shutil

import pytest

from ioc.app.assembly import Ioc
from ioc.epics import TemplateError, render_database
from ioc.package_data import TEMPLATES
from tests.support.ca import Client
from tests.support.ioc import ONE_LINK, ROOT, RunningIoc, write_config
from tests.support.servers import base_ioc


@pytest.fixture(scope="module", params=["demo", "bench"])
def shipped(request):
    return Ioc.load(ROOT / "config" / f"{request.param}.yaml")


def site_with(folder, template, old, new):
    (folder / "site").mkdir(exist_ok=True)
    text = (TEMPLATES / template).read_text()
    assert old in text
    (folder / "site" / template).write_text(text.replace(old, new))
    return write_config(folder, ONE_LINK + "templates: site\n")


def test_stock_epics_base_loads_the_expanded_database(shipped, tmp_path):
    (tmp_path / "all.db").write_text(render_database(shipped.definitions()))
    with base_ioc(tmp_path / "all.db") as port, Client(port) as client:
        assert client.get("PHR:FAIR:B13:Offset.EGU") == "ps"


def test_stock_epics_base_loads_each_template_unchanged(tmp_path):
    """Base's own loader expands the macros, here from their defaults in a wrapper."""
    names = sorted(path.name for path in TEMPLATES.glob("*.template"))
    for at, name in enumerate(names):
        shutil.copy(TEMPLATES / name, tmp_path)
        text = (tmp_path / name).read_text().replace("$(P)", f"$(P=T{at}:)")
        (tmp_path / name).write_text(text)
    (tmp_path / "all.db").write_text("".join(f'include "{tmp_path / name}"\n' for name in names))
    with base_ioc(tmp_path / "all.db") as port, Client(port) as client:
        assert client.get(f"T{names.index('link.template')}:Error.HIGH") == 2


def test_every_record_is_described_and_every_analogue_one_has_a_precision(shipped):
    for each in shipped.definitions():
        assert each.fields.get("DESC"), each.source
        assert each.type not in ("ai", "ao") or "PREC" in each.fields, each.source
        assert "bind" in each.info, each.source


def test_every_release_s_pvs_are_still_served(shipped):
    released = (ROOT / "tests" / "app" / f"released-{shipped.config.path.stem}.txt").read_text()
    served = {f"{each.name} {'|'.join(each.states)}".strip() for each in shipped.database.records}
    assert [line for line in released.splitlines() if line and not _among(line, served)] == []


def _among(line, served):
    """A later release may add states, but only at the end."""
    return line in served or any(each.startswith(f"{line}|") for each in served)


def test_a_site_renames_pvs_with_its_own_template(tmp_path):
    config = site_with(tmp_path, "link.template", '"$(P)State"', '"$(PREFIX){$(NAME)}State-Sts"')
    with RunningIoc(tmp_path, config, "--speed", 10) as ioc:
        ioc.wait_for("{L1}State-Sts", "Locked")
        assert "Locked" in ioc.command("status", config).stdout


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"fibre_ps"', '"fiber_ps"', 'binds nothing; is it "fibre_ps"'),
        ('record(ai, "$(P)FibreDrift")', 'record(ao, "$(P)FibreDrift")', "is read-only"),
        ('"fibre_ps"', '"state"', "needs an enum record with the states Off, Connecting"),
        ('"fibre_ps"', '"reason"', "does not suit ai"),
        ("$(P)FibreDrift", "$(P)Error", "already defined at"),
        ("$(P)FibreDrift", "$(Q)FibreDrift", "Q"),
    ],
)
def test_a_tag_that_cannot_bind_is_an_error_with_file_and_line(tmp_path, old, new, message):
    with pytest.raises(TemplateError, match=rf"wdm\.template:\d+: .*{message}"):
        Ioc.load(site_with(tmp_path, "wdm.template", old, new))
