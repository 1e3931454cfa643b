"""A move is done only when it is done, and a failure names its command and its cure."""

import asyncio
import contextlib

import pytest

from drivers import emulators as em
from drivers.emulators import Emulator, TcpServer
from drivers.roles import Failure, Role
from drivers.visa.models.motor_record import Motor
from tests.support.emulated import in_event_loop
from tests.support.racks import build, closing, eventually, failure_of, fit, one_device, switch
from tests.support.servers import motor_ioc

LINE = {"write": "GO {value:g}", "read": "GO?", "range": [0, 10230]}


class Stage(Emulator):
    """It reads back its target at once, and is there after `polls` looks at `DONE?`."""

    def __init__(self, polls=0, answers=("0", "1")):
        super().__init__()
        self.polls, self.answers, self.left, self.target, self.miss = polls, answers, 0, 0.0, 0.0
        self.errors = []

    async def _answer(self, command):
        match command.text.split():
            case ["GO", "13"]:
                self.errors.append('-222,"Unlucky"')
                return ""
            case ["GO", target]:
                self.target, self.left = float(target), self.polls
                return ""
            case ["DONE?"]:
                self.left -= 1
                return f"{self.answers[self.left < 0]}\n"
            case ["SYST:ERR?"]:
                return f"{self.errors.pop() if self.errors else 0}\n"
        return f"{self.target + self.miss:g}\n" if command.text == "GO?" else "Stage\n"

    async def _power_on(self):
        pass


def on(stage, settings, role=Role.DELAY_LINE, **keys):
    return one_device(
        TcpServer(stage), "generic-scpi", role, {"quiet_s": 0.001, **settings}, **keys
    )


@pytest.mark.parametrize(
    ("answers", "settings"),
    [(("0", "+1"), {}), (("BUSY", "DONE"), {}), (("1", "0.0"), {"done_reply": 0})],
)
@in_event_loop
async def test_a_motor_is_asked_until_it_says_that_it_has_arrived(answers, settings):
    stage, settings = Stage(3, answers), {"done_query": "DONE?", **settings}
    async with on(stage, settings, **LINE) as (line, _):
        assert (await line.move(5.0), stage.left) == (5.0, -1)
    keys = {"write": "GO {port}", "read": "GO?", "routes": {"a": 1, "b": 2}}
    async with on(stage, settings, switch("a", "b"), **keys) as (crossbar, _):
        await crossbar.select("b")
        assert stage.left == -1


@in_event_loop
async def test_a_motor_that_does_not_arrive_has_no_position_until_it_does():
    stage = Stage(10**6)
    async with on(stage, {"done_query": "DONE?", "timeout_s": 0.2}, **LINE) as (line, _):
        while "DONE? after GO 5" not in str(failure := await failure_of(line.move(5.0))):
            await asyncio.sleep(0.05)  # a busy host may fail it sooner
        assert "move_s" in str(failure) and "done_reply" in str(failure)
        await failure_of(line.position())
        stage.left = 0
        assert await eventually(line.position) == 5.0


@in_event_loop
async def test_a_stated_step_is_the_tolerance_however_wide_the_range():
    stage = Stage()
    async with on(stage, {}, step=10, **LINE) as (line, _):
        stage.miss = 5.0
        assert await line.move(100.0) == 105.0
        stage.miss = 10.0
        assert "step" in str(await failure_of(line.move(200.0)))


class SlowLine(em.IdealActuator):
    async def move(self, setting):
        await asyncio.sleep(0.5)
        return await super().move(setting)


@in_event_loop
async def test_move_s_gives_any_driver_its_time_and_a_time_out_names_it():
    keys, hasty = {"scale": 1, "range": [0, 9]}, {"timeout_s": 0.2}
    server = TcpServer(em.YokogawaGs200(SlowLine()))
    async with one_device(server, "yokogawa-gs200", Role.DELAY_LINE, hasty, **keys) as (line, _):
        while "SOUR:LEV 2" not in str(failure := await failure_of(line.move(2.0))):
            await asyncio.sleep(0.05)
        assert "raise the role's move_s" in str(failure)
    served = one_device(server, "yokogawa-gs200", Role.DELAY_LINE, hasty, move_s=30, **keys)
    async with served as (line, _):
        assert await eventually(lambda: line.move(3.0)) == 3.0


@in_event_loop
async def test_an_error_is_laid_to_the_command_that_caused_it():
    async with on(Stage(), {}, **LINE) as (line, _):
        assert str(await failure_of(line.move(13.0))).endswith("Unlucky\"' after GO 13")
    server = TcpServer(em.RsZnb(em.SteadyPhase()))
    async with one_device(server, "rs-znb", Role.TUNABLE_PHASE_METER) as (meter, _):
        await meter.tune(40e9)
        assert str(await failure_of(meter.read_phase())).endswith("after SENS1:FREQ:CW 40000000000")
    async with one_device(server, "rs-znb", Role.PHASE_METER, {"power_dbm": 99}) as (meter, _):
        assert str(await failure_of(meter.read_phase())).endswith("after SOUR1:POW 99")
    server = TcpServer(em.RsNrp(em.SteadySensor()))
    async with one_device(server, "rs-nrp", Role.POWER_METER, frequency_hz=99e9) as (meter, _):
        assert str(await failure_of(meter.read())).endswith("after SENS:FREQ 99000000000")


@contextlib.asynccontextmanager
async def motor(**keys):
    async with motor_ioc() as (record, port):
        entry = {"driver": "epics-pv", "resource": f"127.0.0.1:{port}"}
        async with closing(build(ioc=entry)) as made:
            role = {"instrument": "ioc", "motor": record.name, "range": [-50, 50], **keys}
            yield record, fit(made, it=(Role.DELAY_LINE, role)).devices["it"]


@in_event_loop
async def test_a_motor_record_is_done_when_its_flag_says_so_and_reads_back_where_it_is():
    async with motor(scale=2, step=0.1) as (record, line):
        record.shortfall = 0.01
        assert await line.move(20.0) == pytest.approx(19.98)
        assert record.fields["DMOV"].value == 1
        await record.fields["VAL"].write(-5.0)  # someone else, who does not wait
        assert await line.position() == pytest.approx(-10.02)


@in_event_loop
async def test_a_motor_record_at_a_limit_or_held_says_which():
    async with motor() as (record, line):
        assert "limit switch HLS" in str(await failure_of(line.move(45.0)))
        assert await line.move(10.0) == 10.0
        failure = await failure_of(line.move(-45.0))
        assert (failure.failure, "soft limit" in str(failure)) == (Failure.OUT_OF_RANGE, True)
        for field, value, sound, words in (("SET", 1, 0, "Use"), ("SPMG", 0, 3, "Go")):
            await record.fields[field].write(value)
            assert words in str(await failure_of(line.move(0.0)))
            await record.fields[field].write(sound)
        assert record.targets == [45.0, 10.0]
        await record.fields["MSTA"].write(1 << 9)
        assert "problem" in str(await failure_of(line.position()))


def test_a_motor_record_that_never_stops_names_move_s():
    with pytest.raises(Exception, match=r"M is still moving.*move_s"):
        Motor("M", lambda field: 0.0, lambda target: None, 0.0).position()
