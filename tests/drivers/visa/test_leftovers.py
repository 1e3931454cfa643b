"""Someone used the instrument before us, or goes on using it."""

import random

import pytest

from drivers import emulators as em
from drivers.emulators import SteadyPhase, SteadySensor, TcpServer
from drivers.roles import DeviceError, Failure, Role
from drivers.visa import instrument
from tests.support.emulated import in_event_loop, say
from tests.support.racks import eventually, failure_of, one_device

LOCK_IN = ({"time_constant_s": 1e-5}, {"frequency_hz": 1e4})
METERS = {  # by name: the driver, its emulator, the instrument's keys and the role's
    "ZNB": ("rs-znb", em.RsZnb, {}, {}),
    "PNA": ("keysight-pna", em.KeysightPna, {}, {}),
    "ENA": ("keysight-ena", em.KeysightEna, {}, {}),
    "CMT": ("copper-mountain", em.CopperMountain, {}, {}),
    "53230A": ("keysight-53230a", em.Keysight53230a, {"no_signal_s": 0.01}, {}),
    "SR830": ("srs-sr830", em.Sr830, *LOCK_IN),
    "SR865": ("srs-sr865", em.Sr865, *LOCK_IN),
    "34465A": ("keysight-344xx", em.Keysight344xx, {}, {"scale": 1}),
    "34401A": ("keysight-344xx", lambda volts: em.Keysight344xx(volts, "34401A"), {}, {"scale": 1}),
    "34410A": ("keysight-344xx", lambda volts: em.Keysight344xx(volts, "34410A"), {}, {"scale": 1}),
    "NRP": ("rs-nrp", em.RsNrp, {}, {}),
}


class Signal(SteadyPhase):
    async def read(self):
        return self.phase_deg


class Everything(random.Random):
    def random(self):
        return 0.0


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(instrument, "FIRST_RETRY_S", 0.001)


def on_meter(name, signal, **more):
    driver, emulator, settings, keys = METERS[name]
    server = TcpServer(emulator(signal))
    role = Role.POWER_METER if name == "NRP" else Role.PHASE_METER
    return server.emulator, one_device(server, driver, role, settings | more, **keys)


async def value_of(meter):
    return await meter.read() if hasattr(meter, "read") else (await meter.read_phase()).phase_deg


@pytest.mark.parametrize("name", METERS)
@in_event_loop
async def test_the_first_reading_is_right_whatever_was_left(name):
    for chance in (Everything(), *map(random.Random, range(3))):
        signal = Signal()
        emulator, served = on_meter(name, signal)
        emulator.leave_used(chance)
        async with served as (meter, _):
            for signal.phase_deg in (1.0, -7.0, 3.0):
                assert await value_of(meter) == pytest.approx(signal.phase_deg, abs=1e-3)
        assert not emulator.refusals and not emulator.moves


@pytest.mark.parametrize("name", METERS)
@in_event_loop
async def test_any_later_change_gives_no_wrong_number_and_is_undone(name):
    signal = Signal()
    emulator, served = on_meter(name, signal, timeout_s=0.3)
    async with served as (meter, _):
        await eventually(lambda: value_of(meter))
        for setting in emulator._settings:
            for value in set(setting.used) - {ours := setting.value}:
                setting.value = value
                while setting.value != ours:  # a routine check may wait for its turn
                    signal.phase_deg = (signal.phase_deg + 3) % 8
                    reading = await eventually(lambda: value_of(meter))
                    assert reading == pytest.approx(signal.phase_deg, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "change", "words"),
    [
        ("ZNB", "SENS1:AVER ON", "SENS1:AVER has been changed from 0 to '1'"),
        ("ZNB", "CALC1:PAR:SDEF 'PHR_S21','S11'", "PHR_S21 has been changed to S11"),
        ("PNA", "CALC1:PAR:DEL 'PHR_S21';EXT 'PHR_S21',S11", "PHR_S21 has been changed to S11"),
        ("ENA", "CALC1:PAR1:DEF S11", "CALC1:PAR1:DEF has been changed"),
        ("34465A", "TRIG:COUN 5", "TRIG:COUN"),
        ("53230A", "INP2:IMP 50", "INP2:IMP has been changed"),
        ("SR830", "PHAS 5", "PHAS has been changed"),
    ],
)
@in_event_loop
async def test_a_change_is_named_and_costs_one_reading(name, change, words):
    emulator, served = on_meter(name, Signal(2.0))
    async with served as (meter, made):
        await value_of(meter)
        await say(emulator, change)
        assert words in str(await failure_of(value_of(meter)))
        assert await value_of(meter) == pytest.approx(2.0)
        assert made.health("box").outages == 0


@in_event_loop
async def test_what_cannot_be_set_fails_until_it_is_put_back():
    emulator, served = on_meter("34465A", Signal(2.0))
    async with served as (meter, _):
        await value_of(meter)
        emulator.terminals = "REAR"
        for _ in range(2):
            assert "put it back" in str(await failure_of(value_of(meter)))
        emulator.terminals = "FRON"
        assert await value_of(meter) == 2.0
    server = TcpServer(em.LakeShore336({"A": SteadySensor(20.0)}))
    async with one_device(server, "lakeshore-336", Role.THERMOMETER, {"quiet_s": 0}) as (it, _):
        await it.read()
        server.emulator.curves["A"] += 1
        assert "another curve" in str(await failure_of(it.read()))


@in_event_loop
async def test_a_model_that_lacks_a_setting_is_spared_it():
    emulator, served = on_meter("ZNB", Signal(2.0))
    emulator._entries = [each for each in emulator._entries if "DWEL" not in each.header.pattern]
    async with served as (meter, _):
        assert [await value_of(meter) for _ in range(12)] == pytest.approx([2.0] * 12)
    assert len(emulator.refusals) == 1


@pytest.mark.parametrize(
    ("header", "stuck"), [("SENSe1:AVERage", "1"), ("SENSe1:SWEep:TYPE", "LIN")]
)
@in_event_loop
async def test_a_setting_that_is_ignored_without_an_error_gives_no_reading(header, stuck):
    emulator, served = on_meter("ZNB", Signal(2.0))
    emulator.on(f"{header}?", lambda: stuck)
    emulator._entries.reverse()
    async with served as (meter, _):
        assert f"answers '{stuck}'" in str(await failure_of(meter.read_phase()))


@in_event_loop
async def test_a_counter_without_signal_says_so_and_keeps_its_stored_time_out():
    signal = Signal(failure=Failure.NO_SIGNAL)
    emulator, _ = on_meter("53230A", signal)
    for _ in range(2):
        served = one_device(
            TcpServer(emulator), "keysight-53230a", Role.MONITOR, METERS["53230A"][2]
        )
        async with served as (monitor, _):
            for _ in range(3):
                assert (await failure_of(monitor.read())).failure is Failure.NO_SIGNAL
    assert emulator.timeout_writes == 1


@in_event_loop
async def test_a_generator_is_made_a_steady_tone_by_the_first_move_and_not_before():
    plant = em.IdealActuator(10.0)
    generator = em.Keysight33500({1: plant}, {1: 100e6}, "33622A")
    generator.leave_used(Everything())
    async with one_device(TcpServer(generator), "keysight-33500", Role.DDS) as (dds, _):
        assert await dds.position() == pytest.approx(10.0)
        assert not generator.moves
        assert await dds.move(20.0) == pytest.approx(20.0)
        assert await say(generator, "BURS:STAT?;:AM:STAT?;:FREQ:MODE?") == "0;0;CW"
        await say(generator, "OUTP:POL INV")
        assert await dds.position() == pytest.approx(200.0)
        assert (await dds.move(200.0), plant.setting) == pytest.approx((200.0, 20.0))
        await say(generator, "FM:STAT ON")
        assert "SOUR1:FM:STAT 0" in str(await failure_of(dds.position()))


@in_event_loop
async def test_a_generator_that_someone_turns_off_has_no_position_until_it_is_on_again():
    generator = em.Keysight33500({1: em.IdealActuator(10.0)}, {1: 100e6}, "33622A")
    async with one_device(TcpServer(generator), "keysight-33500", Role.DDS) as (dds, _):
        await dds.move(20.0)
        await say(generator, "OUTP 0")
        assert "OUTP1 1" in str(await failure_of(dds.position()))
        await say(generator, "OUTP 1")
        assert await dds.position() == pytest.approx(20.0)


@in_event_loop
async def test_a_source_left_on_a_small_range_says_so_and_does_not_jump():
    server = TcpServer(em.YokogawaGs200(em.IdealActuator(0.5), range_v=1))
    async with one_device(server, "yokogawa-gs200", Role.DELAY_LINE, scale=1, range=[0, 9]) as (
        it,
        _,
    ):
        assert "1 V range" in str(await failure_of(it.move(5.0)))
    assert not server.emulator.moves


@in_event_loop
async def test_an_ordinary_cycle_on_a_znb_and_a_gs200_takes_three_round_trips():
    analyser, served = on_meter("ZNB", Signal())
    source = TcpServer(em.YokogawaGs200(em.IdealActuator()))
    keys = {"scale": 1, "range": [0, 9]}
    async with (
        served as (meter, _),
        one_device(source, "yokogawa-gs200", Role.DELAY_LINE, **keys) as (line, _),
    ):
        for cycle in range(11):
            await meter.read_phase()
            await line.move(cycle / 2)
            if not cycle:
                analyser.log.clear()
                source.emulator.log.clear()
    assert (len(analyser.log), len(source.emulator.log)) == (10, 20)


class OneBehind(TcpServer):
    """Once `stale` is set, it sends its last reply again, and the true one only later."""

    stale = False

    async def _converse(self, reader, send):
        replies = []

        def lag(reply):
            replies.append(reply)
            send(replies[-2] if self.stale else reply)

        await super()._converse(reader, lag)


@in_event_loop
async def test_the_reply_to_the_line_before_never_passes_for_a_reading():
    volts = SteadySensor(1.0)
    server = OneBehind(em.Keysight344xx(volts))
    async with one_device(server, "keysight-344xx", Role.MONITOR, scale=1) as (meter, _):
        for readings in (1, 2):
            for _ in range(readings):
                await eventually(meter.read)
            server.stale, volts.value = True, volts.value + 1
            with pytest.raises(DeviceError):
                await meter.read()
            server.stale = False


@pytest.mark.parametrize("name", ["SR830", "SR865"])
@in_event_loop
async def test_a_lock_in_whose_own_source_is_at_another_frequency_gives_no_reading(name):
    emulator, served = on_meter(name, Signal(2.0), reference="internal")
    async with served as (meter, _):
        for _ in range(2):
            assert "is at 1000 Hz; set it to 10000" in str(await failure_of(meter.read_phase()))
        await say(emulator, "FREQ 10000")
        await meter.read_phase()
