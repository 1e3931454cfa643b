"""EPICS macros: $(NAME), ${NAME} and $(NAME=default), nested at will.

A macro's value is plain text. It is never read again as syntax, so it can hold braces or quotes,
and expansion cannot loop. The one exception is a switch: see `switch_lines`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

MAX_NESTING = 10
MAX_EXPANDED_LENGTH = 16_384

_PIECE = re.compile(r"\\x[0-9a-fA-F]{2}|\\.|\$[({]|[^\\$=,(){}]+|.", re.S)
_QUOTED_DEFAULT = re.compile(r"""(\$[({]\w+=)(["'])([^"']*)\2(?=[)}])""")
_CLOSERS = {"$(": ")", "${": "}"}
_MACRO = re.compile(r"[ \t]*(\$[({](?:[^(){}$\n]|\$[({][^(){}\n]*[)}])*+[)}])(?![ \t]*[,)])")
_STARTS_WITH_MACRO = re.compile(r"^[ \t]*\$[({].*", re.M)
_ESCAPES = dict(zip("abfnrtv0", "\a\b\f\n\r\t\v\0", strict=True))


@dataclass(frozen=True, slots=True)
class Macro:
    name: "Text"
    default: "Text | None"


Text = str | tuple[str | Macro, ...]


def compile_text(source: str) -> Text:
    """Find the macros in a word or string, and translate its backslash escapes."""
    if "$" not in source and "\\" not in source:
        return source
    source = _QUOTED_DEFAULT.sub(r"\1\3", source)
    return _read(_PIECE.findall(source)[::-1], stops="", depth=0)


def expand(text: Text, macros: Mapping[str, str]) -> str:
    if isinstance(text, str):
        return text
    result = ""
    for part in text:
        if isinstance(part, str):
            result += part
        elif (name := expand(part.name, macros)) in macros:
            result += macros[name]
        elif part.default is not None:
            result += expand(part.default, macros)
        else:
            raise ValueError(f"macro $({name}) has no value and no default")
        if len(result) > MAX_EXPANDED_LENGTH:
            raise ValueError(f"macros expand to more than {MAX_EXPANDED_LENGTH} characters")
    return result


def switch_lines(source: str, macros: Mapping[str, str]) -> str:
    """A macro that starts a line keeps it if its value is blank, and drops it if that is "#"."""

    def switched(found: re.Match[str]) -> str:
        line, start = found[0], 0
        while macro := _MACRO.match(line, start):
            try:
                value = expand(compile_text(macro[1]), macros).strip()
            except ValueError:  # the parser will say where
                break
            if value.startswith("#"):
                return ""
            if value:
                break
            start = macro.end()
        return line[start:]

    return _STARTS_WITH_MACRO.sub(switched, source)


def _read(pieces: list[str], stops: str, depth: int) -> Text:
    """Take pieces from the end of the list, up to one of the stop characters."""
    parts: list[str | Macro] = []
    while pieces and pieces[-1] not in stops:
        piece = pieces.pop()
        if piece in _CLOSERS:
            parts.append(_read_macro(pieces, _CLOSERS[piece], depth + 1))
        elif piece[0] == "\\" and len(piece) == 4:
            parts.append(chr(int(piece[2:], 16)))
        elif piece[0] == "\\" and len(piece) == 2:
            parts.append(_ESCAPES.get(piece[1], piece[1]))
        else:
            parts.append(piece)
    plain = [part for part in parts if isinstance(part, str)]
    return "".join(plain) if len(plain) == len(parts) else tuple(parts)


def _read_macro(pieces: list[str], closer: str, depth: int) -> Macro:
    if depth > MAX_NESTING:
        raise ValueError(f"macros are nested more than {MAX_NESTING} deep")
    name, default = _read(pieces, "=," + closer, depth), None
    if pieces and pieces[-1] == "=":
        pieces.pop()
        default = _read(pieces, "," + closer, depth)
    if not pieces:
        raise ValueError(f"a macro lacks its closing {closer!r}")
    if pieces.pop() != closer:
        raise ValueError("definitions inside a macro are not supported; write a comma as \\,")
    return Macro(name, default)
