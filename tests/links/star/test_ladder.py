from random import Random

import pytest
from pydantic import ValidationError

from ioc.control.phase import wrap_deg
from ioc.links.star.ladder import climb
from ioc.links.star.settings import StarSettings, needs

TONES_HZ = StarSettings(kind="star").tones_hz
TOP_PS_PER_DEG = 1e12 / (360 * 6e9)


def phases_deg(round_trip_ps, errors_deg):
    pairs = zip(TONES_HZ, errors_deg, strict=True)
    return [wrap_deg(360e-12 * tone_hz * round_trip_ps + error) for tone_hz, error in pairs]


def test_any_delay_is_found_with_phase_errors_up_to_8_degrees():
    random = Random(0)
    for _ in range(2000):
        round_trip_ps = random.uniform(0, 31e6)
        errors_deg = [random.choice((-8, 8)) for _ in TONES_HZ]
        found_ps = climb(TONES_HZ, phases_deg(round_trip_ps, errors_deg)).round_trip_ps
        assert found_ps - round_trip_ps == pytest.approx(errors_deg[-1] * TOP_PS_PER_DEG, abs=1e-3)


def test_an_error_of_9_degrees_picks_the_wrong_cycle_and_leaves_no_margin():
    ladder = climb(TONES_HZ, phases_deg(9.8e6, [0, 0, 0, 9, 0]))
    assert ladder.round_trip_ps - 9.8e6 == pytest.approx(360 * TOP_PS_PER_DEG)
    assert ladder.margin_deg < 15


def test_a_branch_as_short_as_the_reflector_is_not_taken_for_the_longest():
    ladder = climb(TONES_HZ, phases_deg(0, [-0.4, 0, 0, 0, 0]))
    assert ladder.round_trip_ps == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"), [({"tones": 3}, "use more"), ({"top_tone_hz": 1e3}, "must be above")]
)
def test_a_ladder_that_cannot_be_climbed_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        StarSettings(kind="star", **keys)


def test_the_references_are_the_papers():
    roles = needs(StarSettings(kind="star"))
    assert roles["B13_dds1"].frequency_hz == 50e6
    assert roles["B13_dds2"].frequency_hz == 200e6 / 2048
    assert roles["switch"].routes[:2] == ("reflector", "B01")
