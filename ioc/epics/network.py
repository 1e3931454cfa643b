"""What the servers share in reading their addresses from the EPICS environment variables."""

import socket
from collections.abc import Mapping

ANY = "0.0.0.0"
Address = tuple[str, int]


class ServerError(Exception):
    """A server cannot start. The message says why, in plain words."""


def resolve(host: str) -> list[str]:
    """Return a host's IPv4 addresses: none if it is not known."""
    try:
        found = socket.getaddrinfo(host, None, socket.AF_INET, socket.SOCK_STREAM)
    except (OSError, ValueError):
        return []
    return [str(entry[4][0]) for entry in found]


class Variables:
    """An environment, in which an empty variable is unset. Its readers raise ServerError."""

    def __init__(self, environ: Mapping[str, str]) -> None:
        self.texts = {name: text.strip() for name, text in environ.items() if text.strip()}
        self.warnings: list[str] = []

    def first(self, name: str, fallback: str, default: str) -> tuple[str, str]:
        """Return the name and the text of the one that counts."""
        chosen = name if name in self.texts else fallback
        return chosen, self.texts.get(chosen, default)

    def port(self, name: str, fallback: str, default: int) -> int:
        return _port(*self.first(name, fallback, str(default)))

    def is_yes(self, name: str, fallback: str) -> bool:
        name, text = self.first(name, fallback, "YES")
        if text.upper() not in ("YES", "NO"):
            raise ServerError(f"{name}: {text!r} is neither YES nor NO")
        return text.upper() == "YES"

    def addresses(self, name: str, default_port: int) -> list[Address]:
        """As in base, a host that is not known is left out with a warning."""
        addresses = []
        for entry in self.texts.get(name, "").split():
            host, colon, port = entry.partition(":")
            if found := resolve(host):
                addresses.append((found[0], _port(name, port) if colon else default_port))
            else:
                self.warnings.append(f"{_unknown(name, host)}. It is left out.")
        return addresses

    def interfaces(self, name: str) -> tuple[str, ...]:
        """Where none is known, base would serve on all: the opposite of what a list is for."""
        hosts = tuple(dict.fromkeys(host for host, _ in self.addresses(name, 0)))
        if name in self.texts and not hosts:
            raise ServerError(_unknown(name, self.texts[name]))
        if ANY in hosts and len(hosts) > 1:
            raise ServerError(f"{name}: {ANY} cannot be listed with other addresses")
        return hosts or (ANY,)


def _unknown(name: str, host: str) -> str:
    advice = "; separate entries with spaces" if "," in host or ";" in host else ""
    return f"{name}: {host!r} is not an IPv4 address or a known host{advice}"


def _port(name: str, text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 6 and 0 < int(text) < 65536):
        raise ServerError(f"{name}: {text!r} is not a port number from 1 to 65535")
    return int(text)
