"""Each driver against its instrument's emulator."""

import pytest

from drivers import emulators as em
from drivers.emulators import IdealActuator, IdealSwitch, SteadyPhase, SteadySensor, TcpServer
from drivers.roles import Failure, Need, Role
from tests.support.emulated import in_event_loop, say
from tests.support.racks import (
    RF_HZ,
    build,
    closing,
    eventually,
    failure_of,
    fit,
    one_device,
    switch,
)

ANALYSERS = [
    ("rs-znb", em.RsZnb),
    ("keysight-pna", em.KeysightPna),
    ("keysight-ena", em.KeysightEna),
    ("copper-mountain", em.CopperMountain),
]
CURVE = {"calibration": [[0, -100], [4, 0], [10, 300]]}
ACTUATORS = {
    "colby-pdl100a": (em.ColbyPdl100a, Role.DELAY_LINE, {}, 12.3, 12.5, 12.5),
    "minicircuits-rcdat": (em.MiniCircuitsRcdat, Role.ATTENUATOR, {}, 12.3, 12.25, 12.25),
    "yokogawa-gs200": (em.YokogawaGs200, Role.PHASE_SHIFTER, CURVE, 50.0, 50.0, 5.0),
    "novatech-409b": (lambda out: em.Novatech409b({0: out}), Role.DDS, {}, -90.004, 270.0, 270.0),
    "keysight-33500": (
        lambda out: em.Keysight33500({1: out}, model="33622A"),
        *(Role.DDS, {}, 450.5, 90.5, 90.5),
    ),
}


@pytest.mark.parametrize(
    ("driver", "emulator"), [*ANALYSERS, ("keysight-53230a", em.Keysight53230a)]
)
@in_event_loop
async def test_a_longer_path_reads_a_greater_phase_and_no_signal_is_no_reading(driver, emulator):
    path = SteadyPhase(135.0)
    server = TcpServer(emulator(path))
    settings = {"no_signal_s": 0.01} if driver == "keysight-53230a" else {"points": 3}
    async with one_device(server, driver, Role.PHASE_METER, settings) as (meter, instruments):
        assert (await meter.read_phase()).phase_deg == pytest.approx(135.0)
        path.failure = Failure.NO_SIGNAL
        assert (await failure_of(meter.read_phase())).failure is Failure.NO_SIGNAL
        assert instruments.health("box").connected
        assert not server.emulator.refusals
        path.failure, path.phase_deg = None, -170.0
        await server.emulator.power_on()  # as on GPIB, where the connection outlives it
        assert (await eventually(meter.read_phase)).phase_deg == pytest.approx(-170.0)


@pytest.mark.parametrize(("driver", "emulator"), ANALYSERS)
@in_event_loop
async def test_a_shared_analyser_measures_each_role_at_its_own_frequency(driver, emulator):
    paths = {"S21": SteadyPhase(10.0, -3.0), "S31": SteadyPhase(20.0, -6.0)}
    async with TcpServer(emulator(paths)) as server:  # noqa: SIM117
        async with closing(build(vna={"driver": driver, "resource": server.resource})) as made:
            fixed = fit(made, "A", m=(Role.PHASE_METER, "vna")).devices["m"]
            tunable = (Need(Role.TUNABLE_PHASE_METER), {"instrument": "vna", "channel": "s31"})
            tuned = fit(made, "B", m=tunable).devices["m"]
            await tuned.tune(30e3)
            for _ in range(2):
                assert await fixed.read_phase() == pytest.approx((10.0, -3.0))
                assert paths["S21"].frequency_hz == RF_HZ
                assert await tuned.read_phase() == pytest.approx((20.0, -6.0))
                assert paths["S31"].frequency_hz == 30e3
            await tuned.tune(40e9)
            assert (await failure_of(tuned.read_phase())).failure is Failure.REFUSED
            await say(server.emulator, "SENS1:SWE:TYPE LOG")
            assert await eventually(fixed.read_phase) == pytest.approx((10.0, -3.0))


@pytest.mark.parametrize(("driver", "emulator"), ANALYSERS)
@in_event_loop
async def test_an_analyser_that_still_has_our_trace_refuses_nothing(driver, emulator):
    analyser = emulator(SteadyPhase(10.0))
    for _ in range(2):
        async with one_device(TcpServer(analyser), driver, Role.PHASE_METER) as (meter, _):
            assert (await meter.read_phase()).phase_deg == pytest.approx(10.0)
    assert analyser.refusals == []


@in_event_loop
async def test_a_pna_without_phase_lock_gives_no_reading():
    server = TcpServer(em.KeysightPna(SteadyPhase()))
    server.emulator.hardware_status = 2
    async with one_device(server, "keysight-pna", Role.PHASE_METER) as (meter, _):
        assert "phase lock" in str(await failure_of(meter.read_phase()))


@in_event_loop
async def test_a_monitor_from_an_analyser_unwraps_into_ps():
    path = SteadyPhase(170.0)
    async with one_device(TcpServer(em.RsZnb(path)), "rs-znb", Role.MONITOR) as (monitor, _):
        before_ps = await monitor.read()
        path.phase_deg = -154.0
        assert await monitor.read() - before_ps == pytest.approx(1000.0)  # 36° at 100 MHz


@pytest.mark.parametrize("model", ["34401A", "34465A"])
@in_event_loop
async def test_a_multimeter_reads_a_detector_but_never_an_overload_or_ac_volts(model):
    volts = SteadySensor(0.5)
    emulator = em.Keysight344xx(volts, model)
    server = em.PtyServer(emulator) if model == "34401A" else TcpServer(emulator)
    async with one_device(
        server, "keysight-344xx", Role.PHASE_DETECTOR, {"range_v": 1}, scale=-100, offset=90
    ) as (detector, _):
        assert await detector.read() == pytest.approx(40.0)
        await say(emulator, 'FUNC "VOLT:AC"')
        assert await eventually(detector.read) == pytest.approx(40.0)
        volts.value = -5.0
        assert (await failure_of(detector.read())).failure is Failure.OUT_OF_RANGE
        assert not emulator.refusals


@in_event_loop
async def test_a_power_sensor_reads_dbm_even_after_a_reset():
    server = TcpServer(em.RsNrp(SteadySensor(-31.5)))
    async with one_device(server, "rs-nrp", Role.POWER_METER) as (meter, _):
        assert await meter.read() == pytest.approx(-31.5)
        await server.emulator.power_on()
        assert await meter.read() == pytest.approx(-31.5)
        assert server.emulator.frequency_hz.value == RF_HZ


@in_event_loop
async def test_an_unplugged_thermometer_is_not_absolute_zero():
    probe = SteadySensor(23.456)
    server = TcpServer(em.LakeShore336({"B": probe}))
    async with one_device(
        server, "lakeshore-336", Role.THERMOMETER, {"quiet_s": 0}, channel="b"
    ) as (thermometer, _):
        assert await thermometer.read() == 23.456
        for failure in (Failure.NO_SIGNAL, Failure.OUT_OF_RANGE):
            probe.failure = failure
            assert (await failure_of(thermometer.read())).failure is failure


@pytest.mark.parametrize("driver", ACTUATORS)
@in_event_loop
async def test_an_actuator_moves_only_when_told_and_to_the_nearest_setting(driver):
    emulator, role, keys, wanted, reached, raw = ACTUATORS[driver]
    plant = IdealActuator(2.0)
    server = TcpServer(emulator(plant))
    async with one_device(server, driver, role, **keys) as (actuator, instruments):
        found = await actuator.position()
        await server.inject(em.Fault.DROP, times=1)
        await failure_of(actuator.position())
        assert await eventually(actuator.position) == found
        assert isinstance((await instruments.identify_all())["box"], str)
        assert (await failure_of(actuator.move(float("nan")))).failure is Failure.OUT_OF_RANGE
        assert not server.emulator.moves

        assert await actuator.move(wanted) == pytest.approx(reached)
        assert plant.setting == pytest.approx(raw)
        await server.power_cycle()
        assert await eventually(actuator.position) != pytest.approx(reached)
        assert await actuator.move(wanted) == pytest.approx(reached)
        assert plant.setting == pytest.approx(raw)
        if role is not Role.DDS:
            assert await actuator.move(1e6) == pytest.approx(actuator.spec.high)
        assert not server.emulator.refusals


@in_event_loop
async def test_a_source_with_its_output_off_is_at_zero_volts_whatever_its_level():
    server = TcpServer(em.YokogawaGs200(IdealActuator(4.0)))
    async with one_device(server, "yokogawa-gs200", Role.DELAY_LINE, **CURVE) as (line, _):
        await say(server.emulator, "OUTP 0")
        assert await line.position() == -100.0
        await say(server.emulator, ":SOUR:FUNC CURR", "OUTP 1")
        assert "current" in str(await failure_of(line.move(0.0)))


@in_event_loop
async def test_an_attenuator_from_a_falling_curve_keeps_to_its_step_and_range():
    volts = IdealActuator()
    keys = {"calibration": [[10, 0], [5, 2], [0, 12]], "step": 0.005, "range": [1.002, 10]}
    server = TcpServer(em.YokogawaGs200(volts))
    async with one_device(server, "yokogawa-gs200", Role.ATTENUATOR, **keys) as (attenuator, _):
        assert await attenuator.move(4.0038) == pytest.approx(4.005)
        assert volts.setting == pytest.approx(3.9975)
        assert await attenuator.move(0.0) == pytest.approx(1.005)


@in_event_loop
async def test_a_move_starts_the_links_dds_outputs_and_leaves_other_links_alone():
    async with em.PtyServer(em.Novatech409b({})) as server:
        entry = {"driver": "novatech-409b", "resource": server.resource}
        async with closing(build(dds=entry)) as made:
            outputs = [(Role.DDS, {"instrument": "dds", "channel": n}) for n in range(3)]
            rack = fit(made, "A", first=outputs[0], second=outputs[1])
            fit(made, "B", third=outputs[2])
            assert await rack.devices["second"].move(359.999) == 0.0
    words = [tone.frequency_word for tone in server.emulator.tones]
    assert words == [1_000_000_000, 1_000_000_000, 100_000_000, 100_000_000]


@in_event_loop
async def test_a_delay_line_speaks_its_serial_dialect_and_reports_a_refusal():
    plant = IdealActuator(100.0)
    server = em.PtyServer(em.ColbyPdl100a(plant, serial=True))
    async with one_device(server, "colby-pdl100a", Role.DELAY_LINE) as (line, _):
        assert await line.position() == 100.0
        assert await line.move(312.4) == plant.setting == 312.5
        server.emulator.range_ps = 400.0
        assert "out of range" in str(await failure_of(line.move(500.0)))


@pytest.mark.parametrize("greeting", ["Welcome\r\nto the box\r\n", "> "])
@in_event_loop
async def test_any_greeting_is_passed_over(greeting):
    server = TcpServer(em.MiniCircuitsRcdat(IdealActuator(3.0)))
    server.emulator.greeting = greeting
    async with one_device(server, "minicircuits-rcdat", Role.ATTENUATOR) as (attenuator, _):
        assert await attenuator.position() == 3.0


@in_event_loop
async def test_routes_span_switches_of_different_makes():
    optical, rf = {1: IdealSwitch(4), 2: IdealSwitch(4)}, {"B": IdealSwitch()}
    async with TcpServer(em.KeysightN773x(optical)) as one, TcpServer(em.MiniCircuitsRc(rf)) as two:
        made = build(
            tree={"driver": "keysight-n773x", "resource": one.resource, "settle_s": 0},
            rf={"driver": "minicircuits-rc", "resource": two.resource, "settle_s": 0.01},
        )
        routes = {
            "near": "2",
            "far": [{"port": 3}, {"channel": 2, "port": "04"}],
            "rf": [{"port": 4}, {"instrument": "rf", "channel": "b", "port": 2}],
            "absent": 9,
        }
        async with closing(made):
            rack = fit(made, s=(switch("near", "far"), {"instrument": "tree", "routes": routes}))
            tree = rack.devices["s"]
            assert await tree.route() is None
            assert not one.emulator.moves
            for route in ("far", "rf", "near"):
                await tree.select(route)
                assert await tree.route() == route
            assert [s.selected for s in (*optical.values(), rf["B"])] == ["2", "4", "2"]
            assert "StatParamError" in str(await failure_of(tree.select("absent")))
            assert "no port 9" in str((await made.identify_all())["tree"])


@pytest.mark.parametrize(
    ("emulator", "driver", "settings", "words"),
    [
        (lambda: em.KeysightPna(SteadyPhase()), "rs-znb", {}, ["P5002B", "rs-znb", "ZNB"]),
        (
            lambda: em.RsNrp(SteadySensor()),
            "rs-nrp",
            {"serial_number": "1000"},
            ["NRP18SN", "1000"],
        ),
        (lambda: em.MiniCircuitsRc({}), "minicircuits-rcdat", {}, ["RC-1SPDT", "RCDAT"]),
        (lambda: em.ColbyPdl100a(IdealActuator()), "colby-pdl100a", {"range_ps": 700}, ["625"]),
        (lambda: em.RsNrp(SteadySensor()), "generic-scpi", {"model": "Board"}, ["NRP", "Board"]),
    ],
)
@in_event_loop
async def test_the_wrong_instrument_is_named_beside_the_right_one(
    emulator, driver, settings, words
):
    async with TcpServer(emulator()) as server:
        entry = {"driver": driver, "resource": server.resource, **settings}
        async with closing(build(box=entry)) as made:
            error = (await made.identify_all())["box"]
            assert not made.health("box").connected
    assert all(word in str(error) for word in ["box", server.resource, *words])
    assert all(command.text.endswith("?") for command in server.emulator.log)


@pytest.mark.parametrize("model", ["ZNA26-4Port", "ZND-2Port", "ZNL6-2Port", "335", "350"])
@in_event_loop
async def test_a_sibling_model_is_taken(model):
    if model.startswith("ZN"):
        emulator, driver, role = em.RsZnb(SteadyPhase(), model), "rs-znb", Role.MONITOR
    else:
        emulator = em.LakeShore336({"A": SteadySensor()}, model)
        driver, role = "lakeshore-336", Role.THERMOMETER
    async with one_device(TcpServer(emulator), driver, role) as (sensor, _):
        assert await sensor.read() == 0


@pytest.mark.parametrize(("driver", "emulator"), [("srs-sr830", em.Sr830), ("srs-sr865", em.Sr865)])
@in_event_loop
async def test_a_lock_in_waits_for_its_filter_and_gives_no_overloaded_reading(driver, emulator):
    path = SteadyPhase(10.0, -40.0)
    server = em.PtyServer(emulator(path))
    settings = {"serial_number": "EMU00001"}
    async with one_device(server, driver, Role.PHASE_METER, settings, frequency_hz=1e4) as (it, _):
        assert await it.read_phase() == pytest.approx((10.0, -40.0))
        path.phase_deg = 100.0
        assert (await it.read_phase()).phase_deg == pytest.approx(100.0, abs=0.01)
        for failure in (Failure.OUT_OF_RANGE, Failure.NO_SIGNAL):
            path.failure = failure
            assert (await failure_of(it.read_phase())).failure is failure
    assert not server.emulator.refusals


@pytest.mark.parametrize(
    ("driver", "emulator", "upset", "advice"),
    [
        ("oz-odl650", em.OzOdl650, {"homed": False}, "home it"),
        ("gp-mdl002", em.GpMdl002, {"unit": "MM"}, "set it to ps"),
    ],
)
@in_event_loop
async def test_an_optical_line_moves_in_ps_and_not_if_it_is_lost(driver, emulator, upset, advice):
    plant = IdealActuator(100.0)
    server = em.PtyServer(emulator(plant))
    async with one_device(server, driver, Role.DELAY_LINE, {"range_ps": 330}) as (line, _):
        assert await line.position() == pytest.approx(100.0, abs=1e-3)
        assert not server.emulator.moves
        server.emulator.echo = False
        assert (await line.move(12.34), plant.setting) == pytest.approx((12.34, 12.34), abs=1e-3)
        vars(server.emulator).update(upset)
        assert advice in str(await failure_of(line.position()))
        assert advice in str(await failure_of(line.move(50.0)))
    assert (len(server.emulator.moves), server.emulator.refusals) == (1, [])
