import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers import emulators as em
from tests.support.emulated import in_event_loop, say


@pytest.mark.parametrize(
    "line",
    [
        "SENS1:FREQ:CW 1.3e9",
        ":sense:frequency:cw 1300000000",
        "FREQ 1.3 GHz",
        "SENS1:SWE:POIN 1;:SENS1:FREQ:CW 1.3E+09",
        "SENS:BAND 10;*CLS;FREQ:CW 1300MHZ",
    ],
)
@in_event_loop
async def test_every_legal_spelling_is_understood(line):
    vna = em.RsZnb(em.SteadyPhase())
    assert await say(vna, line, "FREQ:CW?;:SYST:ERR?") == '1300000000;0,"No error"'


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("SENS1:FREQU:CW 1e9", -113),
        ("SENS2:FREQ:CW 1e9", -113),
        ("SENS1:SWE:POIN 1;SENS1:FREQ:CW 1e9", -113),
        ("SENS1:FREQ:CW", -109),
        ("SENS1:FREQ:CW 1,3e9", -108),
        ("SENS1:FREQ:CW nan", -104),
        ("SENS1:FREQ:CW 1 V", -131),
        ("SENS1:FREQ:CW 1e12", -222),
        ("SENS1:SWE:TYPE POI", -224),
        ("BOGUS?;*IDN?", -113),
    ],
)
@in_event_loop
async def test_a_bad_line_gets_no_reply_and_one_queue_entry(line, code):
    vna = em.RsZnb(em.SteadyPhase())
    assert await vna.exchange(line) == ""
    assert (await say(vna, "SYST:ERR?")).startswith(f"{code},")
    assert (await say(vna, "SYST:ERR?")).startswith("0,")
    assert len(vna.refusals) == 1


@in_event_loop
async def test_the_error_queue_overflows_at_thirty_and_can_be_cleared():
    switch = em.KeysightN773x({1: em.IdealSwitch()})
    await say(switch, *["BOGUS"] * 40)
    assert [error.code for error in switch.errors] == [-113] * 29 + [-350]
    assert await say(switch, "*CLS", "SYST:ERR?;*OPC?") == '+0,"No error";+1'


WORDS = (
    "SOUR:LEV SOUR:RANG SOUR2:PHAS ROUT9 ROUT1 DEL P0 F1 V2 SETATT= SETA= KRDG? FUNC CONF:PHAS "
    "CALC:PAR:SDEF CALC:PAR:EXT CALC:DATA? SWE:POIN *RST 1e999 -1 1. ² A, ' \" ( ; : , PS"
)


@given(st.lists(st.sampled_from([*WORDS.split(), " ", " "]) | st.text(max_size=2), max_size=6))
@in_event_loop
async def test_no_line_breaks_an_emulator(words):
    phase, sensor, actuator = em.SteadyPhase(), em.SteadySensor(), em.IdealActuator()
    for emulator in (
        *(kind(phase) for kind in (em.RsZnb, em.KeysightPna, em.Keysight53230a)),
        *(kind(sensor) for kind in (em.Keysight344xx, em.RsNrp)),
        *(kind(actuator) for kind in (em.ColbyPdl100a, em.YokogawaGs200, em.MiniCircuitsRcdat)),
        *(kind({}) for kind in (em.Novatech409b, em.Keysight33500, em.MiniCircuitsRc)),
        *(kind({}) for kind in (em.KeysightN773x, em.LakeShore336)),
    ):
        await emulator.exchange("".join(words))
        assert [command.text for command in emulator.log] == ["".join(words)]
