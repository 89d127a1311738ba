"""What `rslam inspect` finds odd in frames that are readable."""

import numpy as np
import pytest

from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.report.survey import Survey

GEOMETRY = Geometry(9, 400, -1, 0.25, 0, 10)
NOISE = np.random.default_rng(0).rayleigh(size=(3, 9, 400))
ECHOES = NOISE.copy()
ECHOES[:, :, 2], ECHOES[:, 4, 150] = 5000, 1000


def surveyed(frames):
    survey = Survey(len(frames), 1, PreprocessConfig())
    for index, values in enumerate(frames):
        survey.add(index, values if isinstance(values, Unreadable) else Frame(values, GEOMETRY, index))
    return survey


@pytest.mark.parametrize(
    ("frames", "finding"),
    [
        (NOISE, "no echo stands clear"),
        (ECHOES[..., ::-1], "ranges may be reversed"),
        (np.minimum(ECHOES, 2), "clipped"),
        (ECHOES[:1], "only one frame"),
    ],
    ids=["noise", "reversed", "clipped", "alone"],
)
def test_oddities(frames, finding):
    assert not surveyed(ECHOES).findings()
    assert finding in " ".join(surveyed(frames).findings())


def test_a_usable_frame_is_shown_in_place_of_a_bad_one():
    bad = Unreadable(1, "malformed", "it is cut off")
    assert surveyed([0 * NOISE[0], bad, ECHOES[0]]).example()[0] == 2
    with pytest.raises(InputError, match=r"no frame is usable.*cut off.*blank"):
        surveyed([0 * NOISE[0], bad]).example()
