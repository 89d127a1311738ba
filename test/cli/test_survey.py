"""What `rslam inspect` finds odd in frames that are readable."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from rslam_ros.core.config import PreprocessConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.frame import Frame, Geometry, Unreadable
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.io.formats import open_recording
from rslam_ros.report.figures import png
from rslam_ros.report.survey import Survey
from rslam_ros.report.survey.clouds import cloud_figure
from rslam_ros.report.survey.motion import imu_survey, wheel_survey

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


def test_the_lagoons_coupling_ring_is_found(evaluation_data):
    frames = list(open_recording(evaluation_data / "marine/lagoon.npz"))[::20]
    survey = Survey(len(frames), 0, PreprocessConfig(min_range=3))
    for index, frame in enumerate(frames):
        survey.add(index, frame)
    assert "set preprocess.min_range to 22" in " ".join(survey.findings())


def test_walking_echoes_without_row_times_name_the_setting(evaluation_data):
    frames = list(itertools.islice(open_recording(evaluation_data / "thz/moving-slow"), 5, 8))
    for step, expected in ((0, True), (0.05, False)):
        survey = Survey(len(frames), 0, PreprocessConfig())
        for index, frame in enumerate(frames):
            survey.add(index, replace(frame, geometry=replace(frame.geometry, row_time_step=step)))
        assert ("sensor.sweep_time" in " ".join(survey.findings())) == expected


def test_point_clouds_are_described():
    points = np.float32([(1, 1, 0), (2, 0, 0), (3, 0, 0), (4, 0, 0), (5, 0, 0), (np.nan, 0, 0)])
    survey = Survey(3, 1, PreprocessConfig())
    for index, count in enumerate((6, 0, 5)):
        survey.add(index, PointFrame(points[:count] + index, np.zeros(count, np.float32), None, index))
    assert survey.example()[0] == 0
    assert survey.facts()["frames"] == "3 point clouds of 0 to 5 points, usually 5"
    sparse, unsound, doppler = survey.findings()
    assert "1 of 3 clouds" in sparse and "1 point with NaN" in unsound and "Doppler speed is 0" in doppler
    assert png(cloud_figure("title", "frame 1", survey.example()[1])).startswith(b"\x89PNG")


def test_an_imu_and_wheels_are_described_and_checked_against_the_frames():
    samples = np.array([(index / 100, 0, 0, 0.5, 0, -9.8, 0) for index in range(201)])
    assert imu_survey(samples, [0, 2]) == (
        "201 samples at 100 Hz, turning at up to 28.6°/s; its -y axis is the nearest to up",
        [],
    )
    late, degrees, gravity = imu_survey(samples * (1, 1, 1, 57, 1, 0.1, 1), [0, 9])[1]
    assert "frames from 0.00 to 9.00" in late and "deg/s" in degrees and "gravity" in gravity
    assert wheel_survey(samples[:, [0, 0, 1, 2]], [0, 2]) == ("201 samples at 100 Hz, over 2.00 m", [])
