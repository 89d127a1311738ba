import numpy as np
from scipy import ndimage

from rslam_ros.core.mapping.ridges import line_kernels, line_responses


def test_the_shared_transform_filters_as_a_plain_correlation_does():
    evidence = np.random.default_rng(0).random((50, 71), np.float32)
    plain = [ndimage.correlate(evidence, kernel, mode="constant") for kernel in line_kernels()]
    np.testing.assert_allclose(list(line_responses(evidence)), plain, atol=1e-6)
