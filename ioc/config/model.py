"""A checked configuration, and the keys that belong to no link kind or driver."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from drivers.visa import InstrumentSettings, RoleSettings
from ioc.config.address import DEFAULT_PORT, WebAddress, parse_address
from ioc.config.document import Document
from ioc.config.faults import ConfigError, Problem
from ioc.config.names import name_fault
from ioc.links import LinkSettings

Backend = Literal["sim", "visa"]


class FileKeys(BaseModel):
    """The top level of the file."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)

    prefix: str = Field(description='Begins every PV name, such as `"LAB:"`.')
    ioc_name: str = Field(
        "IOC",
        description="Tells apart IOCs that share a prefix, in their PVs and their state folder.",
    )
    templates: str | None = Field(
        None, description="A folder of the site's own record templates, relative to this file."
    )
    access_file: str | None = Field(
        None, description="An EPICS `.acf` file of access rules, relative to this file."
    )
    access_macros: dict[str, str] | None = Field(
        None, description="Values for the macros of the access file, by name."
    )
    access_by_address: bool = Field(
        False,
        description="Know a client's host by its address, and not by the name that it declares, "
        "as base's `asCheckClientIP` does.",
    )
    pva: bool = Field(False, description="Also serve pvAccess. It needs the extra `pva`.")
    web: bool | str | None = Field(
        False,
        description=f"Serve the web page on `[HOST:]PORT`. `true` is 127.0.0.1:{DEFAULT_PORT}, "
        "or another port if that is taken.",
    )
    instruments: dict[str, Any] | None = Field(None, description="Each instrument, by name.")
    links: dict[str, Any] = Field(description="Each link, by the name that it has in its PVs.")

    @field_validator("prefix", "ioc_name")
    @classmethod
    def _suits_a_pv(cls, name: str) -> str:
        if fault := name_fault(name):
            raise ValueError(fault)
        return name

    @field_validator("web", mode="before")
    @classmethod
    def _is_an_address(cls, value: object) -> str:
        parse_address(value)
        return str(False if value is None else value)

    @field_validator("ioc_name", "templates", "access_file")
    @classmethod
    def _is_not_empty(cls, text: str | None) -> str | None:
        if text == "":
            raise ValueError("is empty; give a value or delete the key")
        return text


class LinkKeys(BaseModel):
    """The keys of a link that say where its devices come from."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    backend: Backend = Field(description="The simulator, or the instruments under `roles`.")
    seed: int = Field(0, ge=0, description="Seeds the simulated plant.")
    sim: dict[str, Any] | None = Field(
        None, description="The simulated plant's parameters. `phaseref emulate` uses them too."
    )
    roles: dict[str, Any] | None = Field(
        None, description="The instrument that fills each of the kind's roles."
    )


@dataclass(frozen=True)
class LinkEntry:
    settings: LinkSettings
    backend: Backend
    seed: int
    plant: BaseModel
    roles: dict[str, RoleSettings]


@dataclass(frozen=True)
class Config:
    path: Path | None
    prefix: str
    ioc_name: str
    templates: Path | None
    access_file: Path | None
    instruments: dict[str, InstrumentSettings]
    links: dict[str, LinkEntry]
    _document: Document = field(default_factory=Document, repr=False, compare=False)
    access_macros: dict[str, str] = field(default_factory=dict)
    access_by_address: bool = False
    pva: bool = False
    web: WebAddress | None = None

    def error(self, problems: Iterable[Problem]) -> ConfigError:
        """An error that gives each key path's file and line."""
        return ConfigError(self.path, (self._document.locate(*problem) for problem in problems))
