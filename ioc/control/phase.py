"""Phase wrapping, and the step between degrees and picoseconds."""


def wrap_deg(phase_deg: float) -> float:
    """The same phase in [-180°, 180°)."""
    return (phase_deg + 180.0) % 360.0 - 180.0


def unwrap_deg(phase_deg: float, near_deg: float) -> float:
    """The same phase in the turn that lies closest to `near_deg`."""
    return near_deg + wrap_deg(phase_deg - near_deg)


def ps_per_deg(frequency_hz: float) -> float:
    return 1e12 / (360.0 * frequency_hz)
