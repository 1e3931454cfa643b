"""The metrics' names and units, and the manual's list of them."""

import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from ioc.app.assembly import Ioc
from ioc.export.catalogue import Catalogue
from ioc.web.metrics import exposition
from tests.support.bench import BENCH
from tests.support.ioc import ROOT, write_config


def samples(catalogue):
    families = text_string_to_metric_families(b"".join(exposition(catalogue)).decode())
    return {(s.name, *s.labels.values()): s.value for each in families for s in each.samples}


def test_the_manual_lists_just_what_an_ioc_on_instruments_has():
    catalogue = Catalogue(Ioc.load(BENCH))
    for pv in catalogue:
        if isinstance(pv.record.value, int | float):
            pv.record.set(1)
    rows = re.findall(r"^\| `(\w+_)…` \|.*\| (`.*)\|$", (ROOT / "docs/web.md").read_text(), re.M)
    listed = {f"phaseref_{start}{end}" for start, ends in rows for end in re.findall(r"\w+", ends)}
    found = samples(catalogue)
    assert {name for name, *_ in found} == listed
    instrument = next(iter(catalogue.instruments))
    assert found["phaseref_instrument_latency_seconds", instrument] == pytest.approx(0.001)
    assert found["phaseref_link_error_seconds", "KEKB"] * 1e12 == pytest.approx(1)


def test_names_and_states_from_a_site_stay_labels(tmp_path):
    (tmp_path / "db").mkdir()
    amended = r'record("*", "L{1}#:State") { field(ZRST, "a\"} 9\\") }'
    (tmp_path / "db/site.db").write_text(amended + "\n")
    text = 'prefix: ""\ntemplates: db\nlinks:\n  "L{1}#": {kind: wdm, backend: sim}\n'
    found = samples(Catalogue(Ioc.load(write_config(tmp_path, text))))
    assert ("phaseref_link_state", "L{1}#", 'a"} 9\\') in found
