"""Where the web page is served: the key `web` and the option `--web`."""

import re
from dataclasses import dataclass

LOOPBACK = "127.0.0.1"
DEFAULT_PORT = 8064

_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9_.-]*)):)?([0-9]{1,5})")
_ON, _OFF = ("true", "yes", "on"), ("false", "no", "off")


@dataclass(frozen=True)
class WebAddress:
    host: str = LOOPBACK
    port: int | None = None
    """None for the default port if that is free, and else for another."""


def parse_address(value: object) -> WebAddress | None:
    """Read `[HOST:]PORT`, true or false. None means no page. Raises ValueError."""
    text = str(value).strip()
    if value is None or text.lower() in _OFF:
        return None
    if text.lower() in _ON:
        return WebAddress()
    match = _ADDRESS.fullmatch(text)
    if not match:
        raise ValueError(
            f"{text[:60]!r} is not [HOST:]PORT; write it like {DEFAULT_PORT} or "
            f"0.0.0.0:{DEFAULT_PORT}"
        )
    if int(match[3]) > 65535:
        raise ValueError(f"{match[3]} is not a port number; the highest is 65535")
    return WebAddress(match[1] or match[2] or LOOPBACK, int(match[3]))
