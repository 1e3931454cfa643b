"""The messages that we pack ourselves are, byte for byte, what caproto would send."""

import caproto
import pytest

from ioc.epics import Database, RecordDefinition, Severity, Status
from ioc.epics.ca.protocol import Command
from ioc.epics.ca.readers import make_reader
from ioc.epics.records.channel import find_channel
from ioc.epics.records.record import EPICS_EPOCH_NS

RESPONSES = {
    Command.SUBSCRIBE: caproto.EventAddResponse,
    Command.READ_NOTIFY: caproto.ReadNotifyResponse,
}


@pytest.mark.parametrize("command", RESPONSES)
@pytest.mark.parametrize("stamped", [False, True])
@pytest.mark.parametrize(
    ("kind", "fields", "plain", "values"),
    [
        ("ai", {}, 6, [1.5]),
        ("longin", {}, 5, [-7]),
        ("mbbi", {}, 3, [3]),
        ("waveform", {"FTVL": "SHORT", "NELM": "9"}, 1, [1, 2, 3]),
        ("waveform", {"FTVL": "DOUBLE", "NELM": "9000"}, 6, [0.5] * 9000),
    ],
)
def test_a_value_is_packed_as_caproto_packs_it(command, stamped, kind, fields, plain, values):
    database = Database([RecordDefinition(kind, "x", fields)])
    record, dbr, metadata = database["x"], plain + 14 * stamped, None
    record.set(values if fields else values[0], Severity.MAJOR, Status.COMM)
    if stamped:
        stamp = caproto.TimeStamp(*divmod(record.stamp_ns - EPICS_EPOCH_NS, 10**9))
        metadata = caproto.DBR_TYPES[dbr](Status.COMM, Severity.MAJOR, stamp)
    head, tail = make_reader(find_channel(database, "x"), command, dbr, 0)()
    expected = RESPONSES[command](values, dbr, len(values), 1, 77, metadata=metadata)
    assert head + (77).to_bytes(4) + tail == bytes(expected)
