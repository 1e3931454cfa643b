import math

import pytest
from pytest import approx

from drivers import emulators as em
from drivers.roles import ActuatorSpec
from tests.support.emulated import in_event_loop, say


@in_event_loop
async def test_the_novatech_echoes_until_told_not_to_and_again_after_a_power_cycle():
    output = em.IdealActuator(180.0)
    dds = em.Novatech409b({1: output}, {1: 1e6})
    assert await dds.exchange("E d") == "E d\r\nOK\r\n"
    assert await dds.exchange("") == "OK\r\n"
    lines = (await say(dds, "M n", "I a", "QUE")).splitlines()
    assert lines[1].startswith("00989680 2000 03FF ") and lines[4].endswith(" 21")
    assert not dds.moves
    await dds.power_on()
    assert await dds.exchange("M n") == "M n\r\nOK\r\n"
    assert output.setting == 0


@in_event_loop
async def test_the_novatech_holds_a_phase_back_in_manual_update():
    output = em.IdealActuator()
    dds = em.Novatech409b({2: output})
    await say(dds, "p2 4096", "I m", "P2 8192")
    assert output.setting == 90
    await say(dds, "I p")
    assert output.setting == 180
    assert dds.moves == ["p2 4096", "P2 8192", "I p"]


@pytest.mark.parametrize(
    ("line", "code"),
    [("*IDN?", "?0"), ("F0 171.2", "?1"), ("P0 16384", "?4"), ("P0 1.5", "?4"), ("M x", "?6")],
)
@in_event_loop
async def test_the_novatech_answers_a_bad_line_with_its_code(line, code):
    assert await say(em.Novatech409b({}), "E d", line) == code


@in_event_loop
async def test_the_generator_takes_phase_in_its_current_unit():
    first, second = em.IdealActuator(10.0), em.IdealActuator()
    generator = em.Keysight33500({1: first, 2: second})
    assert float(await say(generator, "PHAS?")) == 10
    await say(generator, "SOUR2:PHAS -90", "UNIT:ANGL RAD", f"SOUR1:PHAS {math.pi}", "PHAS 90")
    assert (first.setting, second.setting) == approx((180, 270))
    assert len(generator.refusals) == 1
    await generator.power_on()
    assert (await say(generator, "OUTP2?"), second.setting) == ("0", 0)


@in_event_loop
async def test_the_optical_switch_refuses_a_port_that_it_lacks():
    slot = em.IdealSwitch(4)
    switch = em.KeysightN773x({2: slot})
    assert await say(switch, "ROUT2:CONF?") == "A,A;1,4"
    assert await say(switch, "ROUT2:CHAN1 A,3", "ROUT2 A,5", "ROUT2:CHAN1?") == "A,3"
    assert "StatParamError" in await say(switch, "SYST:ERR?")
    await switch.power_on()
    assert slot.selected == "1"


@in_event_loop
async def test_the_rf_switch_answers_every_setting_and_reads_back_a_mask():
    pole = em.IdealSwitch()
    box = em.MiniCircuitsRc({"C": pole})
    assert await box.exchange("MN?") == "MN=RC-3SPDT-A18\r\n"
    assert [await say(box, line) for line in ("SETC=1", "SETD=1", "SWPORT?")] == ["1", "0", "4"]
    assert (pole.selected, box.moves) == ("2", ["SETC=1"])


@in_event_loop
async def test_the_attenuator_rounds_and_clamps():
    loss = em.IdealActuator()
    attenuator = em.MiniCircuitsRcdat(loss, max_db=30)
    assert await say(attenuator, ":SETATT=10.3") == "1"
    assert await say(attenuator, ":ATT?") == "10.25"
    assert (await say(attenuator, ":SETATT=31"), loss.setting) == ("2", 30)


@in_event_loop
async def test_the_colby_takes_picoseconds_gives_seconds_and_moves_on_reset():
    delay = em.IdealActuator(312.5)
    line = em.ColbyPdl100a(delay)
    assert float(await say(line, "DEL?")) * 1e12 == approx(312.5)
    assert (await say(line, "DEL 100.2 PS;*OPC?"), delay.setting) == ("1", 100)
    errors = [await say(line, bad, "ERR?") for bad in ("BOGUS", "DEL 5", "DEL 1 NS", "*OPC?")]
    assert errors == ["1", "2", "4", "0"]
    await say(line, "*RST")
    assert (delay.setting, line.moves[-1]) == (0, "*RST")


@in_event_loop
async def test_the_colby_echoes_and_prompts_on_its_serial_port():
    line = em.ColbyPdl100a(em.IdealActuator(), serial=True)
    assert await line.exchange("*OPC?") == "*OPC?\r\n1\r\nCommand[ 0.00ps |S|0]:"
    assert await line.exchange("DEL 700 PS") == "DEL 700 PS\r\nCommand[ 0.00ps |S|4]:"


@in_event_loop
async def test_the_sources_level_reaches_the_plant_only_with_its_output_on():
    volts = em.IdealActuator(5.0)
    source = em.YokogawaGs200(volts)
    assert float(await say(source, ":SOUR:LEV 12.1", ":SOUR:LEV?")) == 5
    await source.power_on()
    assert (await say(source, ":SOUR:LEV 3", "OUTP?"), volts.setting) == ("0", 0)
    await say(source, "OUTP 1")
    assert volts.setting == 3


@in_event_loop
async def test_a_setting_reads_back_although_the_plant_saturates_and_follows_a_hand():
    volts = em.IdealActuator(spec=ActuatorSpec(0, 5))
    source = em.YokogawaGs200(volts)
    assert (float(await say(source, ":SOUR:LEV 7;LEV?")), volts.setting) == (7, 5)
    volts.setting = 2.0
    assert float(await say(source, ":SOUR:LEV?")) == 2
