"""Which keys of a role apply where. One that would be ignored is refused instead."""

from collections.abc import Iterator

from drivers.roles import Role
from drivers.visa.driver import ACTUATOR_ROLES
from drivers.visa.settings import RoleSettings

LEVEL_KEYS = {"level_scale", "level_offset", "level_unit"}
_METERING = {"read_level", "level_reply", "level_pv", "tune"} | LEVEL_KEYS
DRIVER_KEYS = frozenset(
    {"read", "write", "reply", "signed_bits", "pv", "readback_pv", "motor", "max_age_s"} | _METERING
)
_EVERYWHERE = {"instrument", "channel", "settle_s", "frequency_hz"}
_VALUED = {"scale", "offset", "calibration", "range", "step", "signed_bits"}
_SENSING = {"noise", "read_s", "via", "read", "reply", "pv", "max_age_s"}
_MOVING = {"move_s", "read", "write", "reply", "pv", "readback_pv"}
_EXTRA = {
    Role.PHASE_METER: _METERING,
    Role.TUNABLE_PHASE_METER: _METERING,
    Role.BEAM_GATE: {"gap_s", "beam_when", "threshold"},
}


def _keys_of(role: Role) -> set[str]:
    if role is Role.SWITCH:
        return _EVERYWHERE | _MOVING | {"routes"}
    return (
        _EVERYWHERE
        | _VALUED
        | (_MOVING | {"motor"} if role in ACTUATOR_ROLES else _SENSING | _EXTRA.get(role, set()))
    )


def misplaced_keys(
    settings: RoleSettings, role: Role, driver: str, driver_keys: frozenset[str]
) -> Iterator[tuple[str, str]]:
    """Each key that is given in vain, with the reason."""
    for key in settings.model_dump(exclude_defaults=True):
        if key not in _keys_of(role):
            yield key, f"{key} does not apply to {a(role)}"
        elif key in DRIVER_KEYS - driver_keys:
            yield key, f"{key} does not apply to the driver {driver}"
    if not (settings.read_level or settings.level_pv or "{level" in (settings.reply or "")):
        keys = LEVEL_KEYS - {"level_offset"} if "{i" in (settings.reply or "") else LEVEL_KEYS
        for key in sorted(keys & settings.model_fields_set & driver_keys):
            yield key, f"{key} is for a level from read_level, level_pv or {{level}} in reply"
    if role is Role.BEAM_GATE and settings.gap_s is None:
        for key in sorted({"beam_when", "threshold"} & settings.model_fields_set):
            yield key, f"{key} is for an on/off signal, which also needs gap_s"


def a(role: Role) -> str:
    return f"an {role}" if role[0] in "aeiou" else f"a {role}"
