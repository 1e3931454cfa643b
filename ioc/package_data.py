"""Where db/ and config/ are: beside this package, in a checkout and in an installed wheel alike."""

from pathlib import Path

TEMPLATES = Path(__file__).parent.parent / "db"
DEMO = Path(__file__).parent.parent / "config" / "demo.yaml"
