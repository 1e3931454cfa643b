"""The IOC's own side of a record. What clients see is in test_against_base.py."""

import asyncio
import math

import numpy as np
import pytest

from ioc.epics import Database, PutRefused, RecordDefinition, Severity, Status
from ioc.epics.records.channel import find_channel
from ioc.epics.records.puts import MAX_QUEUED_PUTS


def make(kind, **fields):
    texts = {name: str(value) for name, value in fields.items()}
    return Database([RecordDefinition(kind, "x", texts)])["x"]


def alarm(record):
    return record.severity, record.status


def test_the_worse_of_the_given_alarm_and_the_limit_alarm_applies():
    record = make("ai", HIGH=5, HSV="MAJOR")
    record.set(6, Severity.MINOR, Status.SOFT)
    assert alarm(record) == (Severity.MAJOR, Status.HIGH)
    for _ in range(2):
        record.set(6, Severity.INVALID, Status.COMM)
        assert alarm(record) == (Severity.INVALID, Status.COMM)
    record.set_alarm(Severity.NO_ALARM, Status.NO_ALARM)
    assert (record.value, *alarm(record)) == (6, Severity.MAJOR, Status.HIGH)


def test_a_record_without_a_value_never_looks_good():
    record = make("ai")
    record.set_alarm(Severity.NO_ALARM, Status.NO_ALARM)
    record.put_field("HIGH", 3)
    assert alarm(record) == (Severity.INVALID, Status.UDF)
    record.set_alarm(Severity.INVALID, Status.TIMEOUT)
    assert alarm(record) == (Severity.INVALID, Status.TIMEOUT)


def test_tuning_neither_clears_the_iocs_alarm_nor_freshens_the_stamp():
    record = make("ai")
    record.set(1.0, Severity.INVALID, Status.COMM)
    stamp_ns = record.stamp_ns
    record.put_field("HSV", "MINOR")
    assert (*alarm(record), record.stamp_ns) == (Severity.INVALID, Status.COMM, stamp_ns)


def test_stamps_rise_even_if_the_clock_steps_back(monkeypatch):
    record = make("ai")
    record.set(1.0)
    first_ns = record.stamp_ns
    monkeypatch.setattr("ioc.epics.records.record.time_ns", lambda: first_ns - 10**9)
    record.set_alarm(Severity.MAJOR, Status.READ)
    assert record.stamp_ns / 1e9 > first_ns / 1e9


@pytest.mark.parametrize(
    ("kind", "given", "stored"),
    [
        ("ai", np.float32(1.5), 1.5),
        ("ai", True, 1.0),
        ("longin", 2.9, 2),
        ("longin", np.int64(7), 7),
        ("longin", 2**31, -(2**31)),
        ("longin", math.inf, 2**31 - 1),
        ("bi", np.True_, 1),
        ("bi", 5, 1),
        ("mbbi", Status.COMM, 9),
        ("stringin", "é" * 30, "é" * 19),
        ("stringin", "bad \udc80", "bad ?"),
        ("lsi", "x" * 99, "x" * 40),
    ],
)
def test_any_plausible_value_is_made_to_fit(kind, given, stored):
    record = make(kind)
    record.set(given)
    assert (record.value, type(record.value), record.severity) == (stored, type(stored), 0)


@pytest.mark.parametrize("kind", ["ai", "longin", "bi", "mbbi"])
def test_nan_is_undefined(kind):
    record = make(kind)
    record.set(1)
    record.set(math.nan)
    assert alarm(record) == (Severity.INVALID, Status.UDF)


def test_a_waveform_keeps_a_copy_cut_to_its_length():
    record, source = make("waveform", FTVL="DOUBLE", NELM=3), np.arange(5.0)
    record.set(source)
    source[:] = 0
    assert record.value.tolist() == [0, 1, 2]
    record.set([])
    assert record.get_field("NORD") == 0
    texts = make("waveform", NELM=2)
    texts.set(["a", "b" * 50, "c"])
    assert texts.value.tolist() == ["a", "b" * 39]


def test_watchers_hear_of_changes_inside_the_deadband_but_not_of_repeats(caplog):
    record, heard = make("ai", MDEL=10, ADEL=10), []
    record.watch(lambda _: 1 / 0)
    record.watch(lambda each: heard.append((each.value, each.severity)))
    for value in (1.0, 1.0, 2.0):
        record.set(value)
    record.set_alarm(Severity.MINOR, Status.SOFT)
    assert heard == [(1.0, 0), (2.0, 0), (2.0, 1)]
    assert "An observer of x failed" in caplog.text


def test_only_what_clients_changed_is_tuned_and_it_can_be_restored():
    record = make("ai", HIGH=5)
    record.set_field("HOPR", 9)
    for name, value in [("HIGH", 7), ("HSV", 1), ("DESC", "Mine"), ("MDEL", 1), ("MDEL", 0)]:
        record.put_field(name, value)
    record.set_field("HIGH", 6)
    assert record.tuned_fields() == {"HIGH": 7.0, "HSV": "MINOR", "DESC": "Mine"}
    restored = make("ai", HIGH=5)
    restored.set(8.0)
    for name, value in record.tuned_fields().items():
        restored.put_field(name, value)
    assert alarm(restored) == (Severity.MINOR, Status.HIGH)


@pytest.mark.parametrize(
    ("name", "value"),
    [("HIGH", math.nan), ("HIGH", None), ("HYST", -1), ("SCAN", 1), ("ASG", ""), ("NOPE", 1)],
)
def test_bad_tuning_is_refused(name, value):
    record = make("ai")
    with pytest.raises(PutRefused):
        record.put_field(name, value)
    assert record.tuned_fields() == {}


@pytest.mark.parametrize(
    ("put", "taken"), [(2, 1), (-1, 1), (0.25, 1), (65536.0, 1), ("7", 1), ("0.0", 0), ("1", 0)]
)
def test_any_number_but_zero_sets_a_binary_record_unless_it_names_a_state(put, taken):
    record = make("bo", ZNAM="1", ONAM="Inhibited")
    record.put(put)
    assert record.value == taken
    for nonsense in (math.nan, "maybe", ""):
        with pytest.raises(PutRefused, match="is not one of 1, Inhibited"):
            record.put(nonsense)


def test_the_iocs_range_is_published_and_only_a_sites_own_drive_limit_clamps():
    record, received = make("ao"), []
    channel = find_channel({"x": record}, "x")
    record.on_put = received.append
    record.set_range((-200, math.inf))
    record.set_range((-200, 200))
    assert channel.control_limits() == channel.display_limits() == (-200, 200)
    record.put(250)
    record.put_field("DRVH", 100)
    record.put_field("DRVL", -900)
    record.put(250)
    record.set_range((-50, 500))
    assert (received, channel.control_limits()) == ([250, 100], (-50, 100))
    assert record.tuned_fields() == {"DRVH": 100, "DRVL": -900}


@pytest.mark.parametrize("put", [[1, 2, 3], [math.nan], [40_000], ["word"]])
def test_an_array_that_does_not_fit_is_refused(put):
    record = make("waveform", FTVL="SHORT", NELM=2)
    record.writable = True
    with pytest.raises(PutRefused):
        record.put(put)
    assert record.undefined


def test_a_handler_gets_the_checked_value_and_owns_the_record():
    record, received = make("ao", VAL=1, DRVL=-5, DRVH=5), []
    record.on_put = received.append
    record.put("7")
    with pytest.raises(PutRefused, match="not a finite number"):
        record.put(math.nan)
    with pytest.raises(PutRefused, match="read-only"):
        make("ai").put(1)
    assert (received, record.value) == ([5.0], 1.0)


@pytest.mark.parametrize(
    ("queue", "order"), [(True, [1, -1, 2, -2, 3, -3]), (False, [1, 2, 3, -1, -2, -3])]
)
def test_puts_wait_for_each_other_unless_told_not_to(queue, order):
    record, steps = make("longout"), []

    async def slow(value):
        steps.append(value)
        await asyncio.sleep(0)
        steps.append(-value)
        if value == 2:
            raise PutRefused("not two")

    async def main():
        return await asyncio.gather(*map(record.put, (1, 2, 3)), return_exceptions=True)

    record.on_put, record.queue_puts = slow, queue
    assert [str(result) for result in asyncio.run(main())] == ["None", "not two", "None"]
    assert steps == order


def test_a_full_queue_refuses_and_a_cancelled_waiter_stops_nothing():
    record = make("longout")

    async def main():
        gate = asyncio.Event()

        async def handler(value):
            await gate.wait()
            record.set(value)

        record.on_put = handler
        puts = [record.put(number) for number in range(MAX_QUEUED_PUTS)]
        with pytest.raises(PutRefused, match="still waiting"):
            record.put(-1)
        puts[0].cancel()
        gate.set()
        await asyncio.gather(*puts[1:])

    asyncio.run(main())
    assert record.value == MAX_QUEUED_PUTS - 1


def test_a_bug_in_a_handler_is_a_refusal_with_a_traceback(caplog):
    record = make("ao")
    record.on_put = lambda value: 1 / value
    with pytest.raises(PutRefused, match="ZeroDivisionError"):
        record.put(0)
    assert "Traceback" in caplog.text
