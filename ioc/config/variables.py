"""`${VAR}` and `${VAR:-default}` in a value."""

import re
from collections.abc import Mapping

_OPENING = re.compile(r"\$?\$\{")
_REFERENCE = re.compile(r"([A-Za-z_][A-Za-z0-9_]*)(?::-(.*))?", re.DOTALL)
_DEEPEST_BRACES = 8


def substitute(text: str, environ: Mapping[str, str]) -> str:
    """Fill in the variables, or raise ValueError. What a variable holds is not searched again."""
    parts: list[str] = []
    done = 0
    while opening := _OPENING.search(text, done):
        parts.append(text[done : opening.start()])
        if opening[0] == "$${":
            parts.append("${")
            done = opening.end()
        else:
            closing = _closing_brace(text, opening.end())
            parts.append(_look_up(text[opening.end() : closing], environ))
            done = closing + 1
    return "".join(parts) + text[done:]


def _closing_brace(text: str, start: int) -> int:
    """Braces nest, because a default may be a prefix such as SR{RF}."""
    depth = 1
    for index in range(start, len(text)):
        depth += {"{": 1, "}": -1}.get(text[index], 0)
        if depth == 0:
            return index
        if depth > _DEEPEST_BRACES:
            raise ValueError(f"braces are nested more than {_DEEPEST_BRACES} deep")
    raise ValueError("${ has no closing brace")


def _look_up(reference: str, environ: Mapping[str, str]) -> str:
    match = _REFERENCE.fullmatch(reference)
    if not match:
        raise ValueError("a variable is written ${NAME} or ${NAME:-default}")
    name, default = match.groups()
    if default is not None:
        return environ.get(name) or substitute(default, environ)
    if name not in environ:
        raise ValueError(
            f"the environment variable {name} is not set; set it or write ${{{name}:-default}}"
        )
    return environ[name]
