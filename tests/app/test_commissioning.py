"""The lines that `check --connect` prints can be pasted back."""

from drivers.visa import Finding
from drivers.visa.figures import Figures
from ioc.app.commissioning import report
from ioc.config import load_config

SITE = """\
prefix: "LAB:"
instruments:
  board: {driver: generic-scpi, resource: "TCPIP0::127.0.0.1::9::SOCKET"}
links:
  L1:
    kind: wdm
    backend: visa
    roles:
      shifter: {instrument: board, write: "W {value}", read: "W?", range: [-45, 45]}
"""
METER = '      meter: {instrument: board, read: "P?", reply: "$${value:x}", noise: 0.01}\n'


def pasted_meter(tmp_path, figures):
    site, board = tmp_path / "site.yaml", frozenset({"board"})
    site.write_text(SITE + METER)
    found = {
        "shifter": Finding(board, senses=False, steady=False, read_s=0.01),
        "meter": Finding(board, senses=True, steady=True, read_s=0.01, figures=figures),
    }
    *_, line = report(load_config(site), {"L1": found})
    site.write_text(SITE + line)
    return load_config(site).links["L1"].roles["meter"]


def test_a_dollar_before_a_field_is_not_pasted_as_a_variable(tmp_path):
    meter = pasted_meter(tmp_path, Figures(noise=0.02))
    assert (meter.reply, meter.noise) == ("${value:x}", 0.02)


def test_a_meter_that_repeats_its_values_loses_the_noise_that_was_stated(tmp_path):
    assert pasted_meter(tmp_path, Figures(renewal_s=0.5)).noise is None
