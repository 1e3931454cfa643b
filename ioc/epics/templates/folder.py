"""Loads the .db and .substitutions files of a site's folder, as a start-up script would."""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path

from ioc.epics.templates.definition import RecordDefinition, TemplateError
from ioc.epics.templates.loader import Loader, included_names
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
    try:
        paths = sorted(
            each for each in folder.iterdir() if each.name[0] != "." and not each.is_dir()
        )
    except OSError as error:
        raise TemplateError(f"{folder}: the folder cannot be read: {error.strerror}") from None
    used, rows = set(replacements), {}
    for path in paths:
        if path.suffix.lower() in _SUBSTITUTIONS:
            templates, rows[path] = read_substitutions(path, macros)
            used |= templates
        elif path.suffix.lower() in (*_DATABASES, ".template"):
            used |= included_names(path, macros) - {path.name}
    used_paths = {folder / name for name in used}
    loader, unused = Loader([folder], earlier), []
    for path in paths:
        for row in rows.get(path, ()):
            try:
                loader.load(folder / row.template, row.macros)
            except TemplateError as error:
                raise TemplateError(f"{row.source}: {error}") from None
        if path not in used_paths and path.suffix.lower() in _DATABASES:
            loader.load(path, macros)
        elif path not in used_paths and path.suffix.lower() == ".template":
            unused.append(path)
    return loader.records, unused
