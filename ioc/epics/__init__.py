"""EPICS records, loaded from templates and served over Channel Access."""

from ioc.epics.access import AccessError, AccessRules
from ioc.epics.alarms import Severity, Status
from ioc.epics.database import Database
from ioc.epics.definition import RecordDefinition, TemplateError, render_database
from ioc.epics.network import ServerError
from ioc.epics.put_log import PutEvent
from ioc.epics.puts import PutRefused
from ioc.epics.record import Record
from ioc.epics.server import Server
from ioc.epics.template import load_template

__all__ = [
    "AccessError",
    "AccessRules",
    "Database",
    "PutEvent",
    "PutRefused",
    "Record",
    "RecordDefinition",
    "Server",
    "ServerError",
    "Severity",
    "Status",
    "TemplateError",
    "load_template",
    "render_database",
]
