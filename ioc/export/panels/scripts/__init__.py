"""What runs on the console, to ask before a put: neither toolkit's own questions name a value."""

from importlib.resources import files

PHOEBUS, PYDM = "ask.jy", "ask.py"


def source(name: str) -> str:
    return files(__name__).joinpath(name).read_text("utf-8")
