"""What DDS drivers share: which outputs each link runs, and at what frequency."""

from collections import defaultdict

from drivers.visa.driver import Use


class Tones:
    """A link's first move starts all of its outputs, since it may never need to move the others."""

    def __init__(self) -> None:
        self._hz: dict[str, dict[str, float]] = defaultdict(dict)

    def add(self, use: Use, channel: str) -> dict[str, float]:
        """Returns the frequencies of the link's outputs by channel, which later uses add to."""
        if use.frequency_hz is not None:
            self._hz[use.link][channel] = use.frequency_hz
        return self._hz[use.link]
