"""Every format of log that is read. Each is recognised by its content."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ioc.analysis.formats.appliance import is_url, open_appliance
from ioc.analysis.formats.archiver import is_json, open_archiver
from ioc.analysis.formats.camonitor import is_camonitor, open_camonitor
from ioc.analysis.formats.programs import open_programs_table
from ioc.analysis.formats.source import opened
from ioc.analysis.log import Log, LogError, Options, Place, blaming


@contextmanager
def open_log(place: Place, options: Options, pvs: Sequence[str]) -> Iterator[Log]:
    """`pvs` are the names that the user gave, since an archiver cannot list its own."""
    with blaming(place):
        if is_url(place):
            yield open_appliance(str(place), pvs, options)
            return
        notes: list[str] = []
        with opened(place, options.sheet, notes) as text:
            if not text.head.strip():
                raise LogError("is empty")
            if is_json(text.head):
                log = open_archiver("".join(block for _, block in text.blocks()))
                if not log.channels:
                    raise LogError(
                        "holds no samples; check the PV and the times that were asked for"
                    )
            elif is_camonitor(text):
                log = open_camonitor(text, options)
            else:
                log = open_programs_table(text, options)
            yield log
            log.notes.extend(notes)  # only now has the end been read
