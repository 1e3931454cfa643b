"""Builds an IOC's links, instruments and records from a configuration. It starts none of them."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from drivers.clock import Clock
from drivers.realtime import WallClock
from drivers.sim import PlantSettings
from drivers.visa import Instruments, SetupError
from ioc.app.access import AccessKeeper
from ioc.app.additions import Additions
from ioc.app.alarms import Alarms
from ioc.app.feedforward import Fitter, equip
from ioc.app.history.display import HistoryStatus, LinkDisplay
from ioc.app.instruments import instrument_signals
from ioc.app.past import Past, keep_past
from ioc.app.sections import Section
from ioc.app.simulation import Simulation
from ioc.app.state.status import SaveStatus
from ioc.app.stats import Stats
from ioc.app.summary import Summary
from ioc.config import Config, LinkEntry, load_config
from ioc.config.faults import KeyPath, Problem
from ioc.epics import Database, RecordDefinition, TemplateError
from ioc.epics.templates.definition import MAX_NAME_LENGTH, NameTooLong
from ioc.epics.templates.folder import load_folder
from ioc.links import Link, Mode, Part, load_kind
from ioc.links.signals import Signals
from ioc.package_data import DEMO, TEMPLATES


@dataclass(frozen=True)
class Unit:
    """A link, its plant if it is simulated, and its records."""

    link: Link
    simulation: Simulation | None
    section: Section
    clock: Clock
    history: LinkDisplay


class Problems(Exception):
    def __init__(self, problems: list[Problem]) -> None:
        super().__init__(problems)
        self.problems = problems


class Ioc:
    def __init__(self, config: Config, elsewhere: Collection[RecordDefinition] = ()) -> None:
        """A site's files may amend the records of `elsewhere`, which other IOCs serve."""
        self.config = config
        self.chosen: Collection[str] = ()  # with --links
        self.warnings: list[str] = []
        self._problems: list[Problem] = []
        self.instruments = Instruments(config.instruments)
        self._fitter = Fitter()
        self.own = Section(config.ioc_name, f"{config.prefix}{config.ioc_name}:", Signals())
        self._site_macros = self._macros(self.own) | {"P": self.own.prefix, "SCOPE": ""}
        self._additions = Additions(config.templates, self._site_macros, self.warnings)
        self.pasts: list[Past] = []
        self.alarms = Alarms()
        self.units = {name: self._unit(name, entry) for name, entry in config.links.items()}
        self.stats = Stats(self.own.signals, config.path)
        self.save_status = SaveStatus(self.own.signals)
        self.access = AccessKeeper(self.own.signals)
        self.history_status = HistoryStatus(self.own.signals)
        self._load(self.own, ("ioc_name",), [Part("ioc"), Part("summary")])
        self._add_if_room(self.own, [Part("refusal"), Part("history_status")])
        self._add_if_room(self.own, self.alarms.declare_own(self.own))
        self.instrument_sections = {
            name: self._instrument(name) for name in self.instruments.in_use()
        }
        if self._problems:
            raise Problems(self._problems)

        self.sections = [unit.section for unit in self.units.values()]
        summaries = [Summary(section.signals) for section in self.sections]
        overall = Summary(self.own.signals)
        self.sections += [self.own, *self.instrument_sections.values()]
        if config.templates:
            self._load_site_files(config.templates, elsewhere)
        self._additions.give_way(self.sections)
        self.database = Database(self.definitions())
        for section in self.sections:
            section.attach(self.database)
        for summary, unit in zip(summaries, self.units.values(), strict=True):
            summary.cover(unit.section.records.values())
        overall.cover(self.database.records)
        links = [unit.section for unit in self.units.values()]
        self.alarms.cover(links, self.own, [*self.instrument_sections.values()])

    @classmethod
    def load(
        cls, path: Path | None, links: Collection[str] = (), environ: Mapping[str, str] = os.environ
    ) -> "Ioc":
        """From a file, or else the demo. With `links`, only those of its links."""
        built: list[Ioc] = []

        def build(config: Config) -> list[Problem]:
            """Runs within the loader, so that its problems come with the other faults."""
            try:
                built.append(cls(config))
            except Problems as error:
                return error.problems
            except SetupError:
                pass  # the loader reports these itself
            except TemplateError:
                pass  # raised again below, unless a fault of the configuration is behind it
            return []

        config = load_config(path or DEMO, environ, build)
        whole = built[0] if built else cls(config)
        if not links:
            return whole
        if unknown := [name for name in links if name not in config.links]:
            cause = f"has no link {unknown[0]!r}, only {', '.join(config.links)}"
            raise config.error([(("links",), cause)])
        chosen = {name: entry for name, entry in config.links.items() if name in links}
        # Without their aliases, which the site's files are about to give them again.
        others = [section for section in whole.sections if section is not whole.own]
        elsewhere = [replace(d, aliases=()) for each in others for d in each.definitions.values()]
        part = cls(replace(config, links=chosen), elsewhere)
        part.chosen = links
        return part

    def definitions(self) -> Iterator[RecordDefinition]:
        for section in self.sections:
            yield from section.definitions.values()

    def _unit(self, name: str, entry: LinkEntry) -> Unit:
        settings, simulation = entry.settings, None
        clock: Clock = WallClock()
        if entry.backend == "sim":
            assert isinstance(entry.plant, PlantSettings)
            simulation = Simulation(name, settings, entry.plant, entry.seed)
            link, clock = simulation.link, simulation.clock
        else:
            kind = load_kind(settings.kind)
            rack = self.instruments.rack(name, entry.roles, kind.needs(settings))
            link = Link(name, kind, settings, rack, clock, settings.mode or Mode.MONITOR)
        self._problems += equip(link, self._fitter, self.config.path)
        section = Section(name, f"{self.config.prefix}{name}:", link.signals)
        self._load(
            section,
            ("links", name),
            [*link.parts, Part("summary")],
            WARN_PS=f"{2 * settings.lock_ps:g}",
            DEAD_PS=f"{min(settings.lock_ps, settings.tolerance_ps) / 10:g}",
            PERIOD_S=f"{min(max(settings.period_s, 0.1), 1):.3g}",  # 0.1 is an appliance's least
        )
        self._add_if_room(section, [Part("refusal"), Part("history")])
        self._add_if_room(section, self.alarms.declare_link(section))
        pasts, parts = keep_past(link.signals)
        self.pasts += pasts
        self._add_if_room(section, parts)
        return Unit(link, simulation, section, clock, LinkDisplay(link.signals))

    def _instrument(self, name: str) -> Section:
        signals = instrument_signals(self.instruments, name)
        section = Section(name, f"{self.own.prefix}{name}:", signals)
        self._load(section, ("instruments", name), [Part("instrument")])
        return section

    def _load(self, section: Section, where: KeyPath, parts: list[Part], **macros: str) -> None:
        try:
            section.load(parts, macros | self._macros(section), self.config.templates)
        except NameTooLong as error:
            if len(error.name.removeprefix(section.prefix)) > MAX_NAME_LENGTH:
                raise  # whatever the configuration says
            cause = (
                f"the PV name {error.name} has {len(error.name)} characters, and EPICS allows "
                f"{MAX_NAME_LENGTH}; shorten the prefix or this name"
            )
            self._problems.append((where, cause))

    def _add_if_room(self, section: Section, parts: list[Part]) -> None:
        self._additions.add(section, parts, self._macros(section))

    def _load_site_files(self, folder: Path, elsewhere: Collection[RecordDefinition]) -> None:
        """What a site adds belongs to the IOC's own section, and is saved with it."""
        shipped = [path.name for path in TEMPLATES.glob("*.template")]
        earlier = [*elsewhere, *self.definitions()]
        added, unused = load_folder(folder, self._site_macros, earlier, shipped)
        self.own.add(added)
        self.warnings += [
            f"{path} is not loaded: it replaces no shipped template, and no .db or "
            ".substitutions file uses it"
            for path in unused
        ]

    def _macros(self, section: Section) -> dict[str, str]:
        return {"PREFIX": self.config.prefix, "IOC": self.config.ioc_name, "NAME": section.name}
