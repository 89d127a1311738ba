import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rslam_ros.io.bags.tf_tree import TransformTree

STILL = np.array([0, 0, 0, 0, 0, 0, 1.0])


def matrix(pose):
    return np.block([[Rotation.from_quat(pose[3:]).as_matrix(), pose[:3, None]], [np.eye(4)[3]]])


@pytest.mark.parametrize("seed", range(5))
def test_a_lookup_across_branches_is_the_product_of_the_matrices(seed):
    random, tree, poses = np.random.default_rng(seed), TransformTree(10), []
    for parent, child in ("ab", "bc", "ad"):
        poses.append(np.r_[random.normal(size=3), Rotation.from_rotvec(random.normal(size=3)).as_quat()])
        tree.add(parent, child, None, poses[-1])
    b, c, d = map(matrix, poses)
    np.testing.assert_allclose(matrix(tree.lookup("d", "c", 5)[1]), np.linalg.inv(d) @ b @ c, atol=1e-12)


def test_old_transforms_expire_and_a_late_one_finds_its_place():
    tree = TransformTree(history=10)
    for stamp in (0, 12, 20, 16):
        tree.add("odom", "base", stamp, np.r_[stamp**2, STILL[1:]])
    assert tree.lookup("odom", "base", 14)[1][0] == pytest.approx(200)
    with pytest.raises(LookupError, match="is known from"):
        tree.lookup("odom", "base", 5)


def test_nonsense_is_ignored_and_a_loop_is_named():
    tree = TransformTree(10)
    for pose in (np.zeros(7), STILL * np.nan):
        tree.add("a", "b", None, pose)
    with pytest.raises(LookupError, match="no chain"):
        tree.lookup("a", "b", None)
    tree.add("a", "b", None, STILL)
    tree.add("b", "a", None, STILL)
    with pytest.raises(LookupError, match="loop"):
        tree.lookup("a", "b", None)
