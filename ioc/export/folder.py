"""Writes generated files into a folder that may hold other people's work."""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from ioc.text import TextError, read_text

MANIFEST = ".phaseref-export.json"
LARGEST_FILE_BYTES = 256 * 2**20
_OUR_NAME = re.compile(r"(\w+/)?\w[\w~-]*\.\w+", re.ASCII)


class NotOurs(Exception):
    """Files stand in the way that we did not write, or that someone has edited since."""


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    """Write the files, and remove those of an earlier export that are no longer wanted.

    The manifest holds a digest of each file written. Only a file that still has it is touched.
    """
    earlier = _read_manifest(folder / MANIFEST)
    digests = {name: [_digest(text)] for name, text in files.items()}
    ours = {name: [*earlier.get(name, []), *digests.get(name, [])] for name in earlier | digests}
    found = {name: _found(folder / name) for name in ours if os.path.lexists(folder / name)}
    if foreign := [name for name in files if name in found and found[name] not in ours[name]]:
        raise NotOurs(
            "Nothing was written. These were edited, or did not come from phaseref; "
            "move them away, or choose another folder:\n"
            + "\n".join(f"  {folder / name}" for name in foreign)
        )
    _replace(folder / MANIFEST, _manifest(ours))  # so that an interrupted export can be repeated
    for name, text in files.items():
        if found.get(name) not in digests[name]:
            _replace(folder / name, text)
    for name in found.keys() - files.keys():
        if found[name] in ours[name]:
            (folder / name).unlink()
    _replace(folder / MANIFEST, _manifest(digests))


def _manifest(digests: Mapping[str, list[str]]) -> str:
    lines = (f" {json.dumps(name)}: {json.dumps(digests[name])}" for name in sorted(digests))
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _read_manifest(path: Path) -> dict[str, list[str]]:
    """A damaged manifest vouches for nothing."""
    try:
        entries = json.loads(read_text(path, LARGEST_FILE_BYTES)).items()
        return {name: list(digests) for name, digests in entries if _OUR_NAME.fullmatch(name)}
    except (TextError, ValueError, AttributeError, TypeError):
        return {}


def _found(path: Path) -> str:
    """The digest of a plain file's text, whichever line ends a checkout has given it."""
    try:
        is_plain = path.is_file() and not path.is_symlink()
        return _digest(read_text(path, LARGEST_FILE_BYTES)) if is_plain else "not a file"
    except TextError:
        return "not text"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _replace(path: Path, text: str) -> None:
    """In one step, because a console may open the file at any moment."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".phaseref-") as scratch:
        draft = Path(scratch, "draft")
        draft.write_bytes(text.encode())
        draft.replace(path)
