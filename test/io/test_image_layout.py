"""Images without leakage, whose shape or seam has to say what their rows are."""

import math

import numpy as np
import pytest
from scipy import ndimage

from rslam_ros.core.config.sensor import SensorConfig
from rslam_ros.core.errors import InputError
from rslam_ros.io.formats import open_recording
from rslam_ros.io.sensor_images import SensorImages

HALF = SensorConfig(angle_min=-math.pi / 2, angle_max=math.pi / 2, range_step=0.05)
FULL = SensorConfig(full_circle=True, range_step=0.2)


def speckle(shape):
    return np.random.default_rng(0).rayleigh(1, shape).astype(np.float32)


@pytest.mark.parametrize(("sensor", "shape"), [(HALF, (181, 128)), (FULL, (400, 256))])
def test_a_nearly_square_image_keeps_its_angle_rows_with_a_note(sensor, shape):
    images = SensorImages(sensor)
    assert images.frame(speckle(shape), 0.0).values.shape == shape
    assert "sensor.rows" in images.notes[0]


@pytest.mark.parametrize(("sensor", "shape"), [(HALF, (128, 64)), (HALF, (256, 181)), (FULL, (576, 400))])
def test_a_taller_one_is_refused(sensor, shape):
    with pytest.raises(InputError, match=r"set sensor\.rows"):
        SensorImages(sensor).frame(speckle(shape), 0.0)


@pytest.mark.parametrize("shape", [(720, 200), (2048, 512)])
def test_a_tall_full_circle_is_known_by_its_last_row_meeting_the_first(shape):
    image = ndimage.uniform_filter1d(speckle(shape), 7, axis=0, mode="wrap")
    assert SensorImages(FULL).frame(image, 0.0).values.shape == shape
    range_rows = ndimage.uniform_filter1d(speckle(shape), 7, axis=1, mode="wrap")
    with pytest.raises(InputError, match=r"set sensor\.rows"):
        SensorImages(FULL).frame(range_rows, 0.0)


def test_measured_scanners_with_their_leakage_cut_off(evaluation_data):
    marine, navtech = (
        next(iter(open_recording(evaluation_data / name))).values for name in ("marine/moored.npz", "oxford")
    )
    for image in (marine[:, 60:], navtech[:, 60:300]):
        assert SensorImages(FULL).frame(image, 0.0).values.shape == image.shape
    with pytest.raises(InputError, match=r"set sensor\.rows"):
        SensorImages(FULL).frame(navtech[:, 900:].T, 0.0)
