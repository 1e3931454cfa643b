"""Loads the .db and .substitutions files of a site's folder, as a start-up script would."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ioc.epics.templates.definition import RecordDefinition, TemplateError
from ioc.epics.templates.loader import Loader, included_files
from ioc.epics.templates.substitutions import read_substitutions

_DATABASES = (".db", ".vdb")
_SUBSTITUTIONS = (".substitutions", ".substitution", ".subs")


def load_folder(
    folder: Path,
    macros: Mapping[str, str],
    earlier: Iterable[RecordDefinition],
    replacements: Collection[str],
) -> tuple[list[RecordDefinition], list[Path]]:
    """Return the new records, and the templates that nothing uses. Raises TemplateError.

    Files load in the order of their names, and may amend and alias the `earlier` records. One that
    another file includes or instantiates, or that is among `replacements`, is not loaded by itself.
    """
    used = used_files(folder, macros) | {folder / name for name in replacements}
    loader, unused = Loader([folder], earlier), []
    for path in _files(folder):
        suffix = path.suffix.lower()
        for row in read_substitutions(path, macros)[1] if suffix in _SUBSTITUTIONS else ():
            try:
                loader.load(folder / row.template, row.macros)
            except TemplateError as error:
                raise TemplateError(f"{row.source}: {error}") from None
        if path not in used and suffix in _DATABASES:
            loader.load(path, macros)
        elif path not in used and suffix == ".template":
            unused.append(path)
    return loader.records, unused


def used_files(folder: Path, macros: Mapping[str, str]) -> set[Path]:
    """Return those that a file in the folder instantiates or includes. Raises TemplateError."""
    used: set[Path] = set()
    inside = folder.resolve()
    for path in _files(folder):
        if path.suffix.lower() in _SUBSTITUTIONS:
            templates, rows = read_substitutions(path, macros)
            used |= {folder / name for name in templates}
            for row in rows:
                used |= included_files(folder / row.template, row.macros, [folder])
        elif path.suffix.lower() in (*_DATABASES, ".template"):
            included = included_files(path, macros, [folder])
            if inside / path.name not in included:  # a circle must be loaded, to be reported
                used |= included
    return {folder / each.name for each in used if each.parent.resolve() == inside}


def _files(folder: Path) -> list[Path]:
    try:
        return sorted(p for p in folder.iterdir() if p.name[0] != "." and not p.is_dir())
    except OSError as error:
        raise TemplateError(f"{folder}: the folder cannot be read: {error.strerror}") from None
