import cmath
import math

import pytest
from pytest import approx

from drivers import emulators as em
from drivers.roles import DeviceError, Failure
from tests.support.emulated import in_event_loop, say

CW = ["SENS1:FREQ:CW 1.3e9", "SENS1:SWE:POIN 2", "CALC1:PAR:SEL 'T1'"]
ZNB = ["CALC1:PAR:SDEF 'T1','S21'", "SENS1:SWE:TYPE POIN", "INIT1:CONT OFF", "FORM ASC", *CW]
PNA = ["CALC1:PAR:EXT 'T1',S21", "SENS1:SWE:TYPE CW", "SENS1:SWE:MODE HOLD", "FORM ASC,0", *CW]
analysers = pytest.mark.parametrize(
    ("model", "set_up", "trigger"),
    [(em.RsZnb, ZNB, "INIT1:IMM;*WAI"), (em.KeysightPna, PNA, "SENS1:SWE:MODE SING;*OPC?")],
)


async def trace(vna, *lines):
    """Mean level in dB, and phase in degrees."""
    parts = [float(part) for part in (await say(vna, *lines, "CALC1:DATA? SDAT")).split(",")]
    mean = complex(sum(parts[::2]), sum(parts[1::2])) / (len(parts) / 2)
    return 20 * math.log10(abs(mean)), math.degrees(cmath.phase(mean))


@analysers
@in_event_loop
async def test_a_delay_makes_s21_negative_and_shows_only_after_a_trigger(model, set_up, trigger):
    path = em.SteadyPhase(30.0, -6.0)
    vna = model(path)
    assert await trace(vna, *set_up, trigger) == approx((-6, -30))
    assert path.frequency_hz == 1.3e9
    path.phase_deg = 40.0
    assert await trace(vna) == approx((-6, -30))
    assert await trace(vna, trigger) == approx((-6, -40))
    assert not vna.refusals and not vna.moves


@analysers
@in_event_loop
async def test_an_analyser_without_signal_reads_noise(model, set_up, trigger):
    vna = model(em.SteadyPhase(failure=Failure.NO_SIGNAL))
    assert (await trace(vna, *set_up, trigger))[0] < -110


@analysers
@in_event_loop
async def test_a_power_cycled_analyser_measures_the_wrong_thing(model, set_up, trigger):
    vna = model(em.SteadyPhase(30.0, -6.0))
    await say(vna, *set_up, trigger)
    await vna.power_on()
    level_db, phase_deg = await trace(vna, trigger, "CALC1:DATA? SDAT")
    assert abs(level_db + 6) > 3 and abs(phase_deg + 30) > 3


@in_event_loop
async def test_a_free_running_analyser_is_one_sweep_behind():
    path = em.SteadyPhase(30.0)
    vna = em.RsZnb(path)
    await trace(vna, *ZNB, "INIT1:CONT ON")
    path.phase_deg = 40.0
    assert [(await trace(vna))[1] for _ in range(2)] == approx([-30, -40])


@in_event_loop
async def test_a_pna_refuses_a_second_trace_of_one_name():
    vna = em.KeysightPna(em.SteadyPhase())
    assert "Duplicate" in await say(vna, PNA[0], PNA[0], "SYST:ERR?")
    assert "No error" in await say(vna, "CALC1:PAR:DEL:ALL", PNA[0], "SYST:ERR?")


@in_event_loop
async def test_the_counter_counts_frequency_until_it_is_told_to_measure_phase():
    counter = em.Keysight53230a(em.SteadyPhase(-91.0))
    assert float(await say(counter, "READ?")) == 10e6
    assert float(await say(counter, "CONF:PHAS (@1),(@2)", "READ?")) == 269
    assert await say(counter, "FORM:PHAS CENT", "READ?") == "-9.10000000000000E+001"
    assert float(await say(counter, "MEAS:PHAS? (@2),(@1)")) == 91


@pytest.mark.parametrize("dead", [{"failure": Failure.NO_SIGNAL}, {"level_db": -110}])
@in_event_loop
async def test_the_counter_without_signal_gives_its_marker_or_waits_for_ever(dead):
    counter = em.Keysight53230a(em.SteadyPhase(**dead))
    assert float(await say(counter, "SYST:TIM 0.01", "*RST", "MEAS:PHAS?")) == 9.91e37
    assert counter.timeout_s == 0.01
    with pytest.raises(DeviceError) as waiting:
        await say(counter, "SYST:TIM INF", "READ?")
    assert waiting.value.failure is Failure.TIMEOUT


@in_event_loop
async def test_the_multimeter_needs_its_function_and_a_range_that_fits():
    volts = em.SteadySensor(-1.5)
    dmm = em.Keysight344xx(volts)
    assert abs(float(await say(dmm, "READ?"))) < 1e-3
    assert await say(dmm, 'FUNC "VOLT"', "VOLT:DC:RANG 10", "READ?") == "-1.50000000E+00"
    assert await say(dmm, "VOLT:DC:RANG 1", "READ?") == "-9.90000000E+37"
    volts.failure = Failure.NO_SIGNAL
    assert float(await say(dmm, "READ?")) == 0


@pytest.mark.parametrize(("model", "refused"), [("34401A", "VOLT:ZERO"), ("34465A", "ZERO")])
@in_event_loop
async def test_multimeter_models_spell_autozero_differently(model, refused):
    dmm = em.Keysight344xx(em.SteadySensor(), model)
    await say(dmm, "ZERO:AUTO OFF", "VOLT:ZERO:AUTO OFF")
    assert [command.text for command in dmm.log if command.error] == [f"{refused}:AUTO OFF"]


@in_event_loop
async def test_the_power_sensor_reads_watts_at_first_and_only_when_started():
    power = em.SteadySensor(-10.0)
    sensor = em.RsNrp(power)
    assert await say(sensor, "FETC?") == ""
    assert float(await say(sensor, "INIT", "FETC?")) == approx(1e-4)
    power.failure = Failure.NO_SIGNAL
    assert float(await say(sensor, "UNIT:POW DBM", "FETC?")) == -10
    assert float(await say(sensor, "INIT", "FETC?")) < -70


@in_event_loop
async def test_only_the_status_betrays_a_bad_temperature():
    controller = em.LakeShore336({"A": em.SteadySensor(25.0)})
    assert await controller.exchange("KRDG? A;RDGST? A;*ESR?") == "+298.150;000;0\r\n"
    assert await say(controller, "CRDG? 0") == "+25.000,-273.150,-273.150,-273.150"
    assert await say(controller, "RDGST? B") == "128"
    assert await say(controller, "SYST:ERR?") == ""
    assert await say(controller, "*ESR?") == "32"
