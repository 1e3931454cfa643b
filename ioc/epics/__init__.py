"""EPICS records, loaded from templates and served over Channel Access and pvAccess."""

from ioc.epics.access.acf import AccessError
from ioc.epics.access.put_log import PutEvent
from ioc.epics.access.rules import AccessRules
from ioc.epics.ca.server import Server
from ioc.epics.fields.alarms import Severity, Status
from ioc.epics.network import ServerError
from ioc.epics.records.database import Database
from ioc.epics.records.puts import PutRefused
from ioc.epics.records.record import Record
from ioc.epics.templates.definition import RecordDefinition, TemplateError, render_database
from ioc.epics.templates.loader import load_template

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
