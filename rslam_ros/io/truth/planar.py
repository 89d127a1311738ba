"""From poses in space to x, y and heading, whichever way their axes point."""

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError

# From a camera's axes (right, down, forward) to a robot's (forward, left, up).
_FROM_CAMERA = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0.0]])
# A path that rises by less than this, in metres or as a share of its extent, is level.
_LEVEL_METRES, _LEVEL_SHARE = 0.3, 0.3


def quaternion_rotations(quaternions: Array) -> Array:
    """From rows of x, y, z and w."""
    bad = ~(np.abs(np.linalg.norm(quaternions, axis=1) - 1) <= 0.05)
    if bad.any():
        raise InputError(f"pose {bad.argmax() + 1} is not finite, or its quaternion's length is not 1")
    x, y, z, w = quaternions.T
    entries = [
        [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
    ]
    return np.moveaxis(np.array(entries), 2, 0)


def matrix_poses(values: Array, notes: list[str]) -> Array:
    """From rows that each start with a 3 × 4 matrix, as KITTI's do."""
    matrices = values[:, :12].reshape(-1, 3, 4)
    rotations, positions = matrices[:, :, :3], matrices[:, :, 3]
    sound = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2)) <= 0.05
    if not sound.all():
        raise InputError(
            f"pose {sound.argmin() + 1} is no 3 × 4 matrix, as KITTI has them; name the columns in a header"
        )
    _, along_y, along_z = np.ptp(positions, axis=0)
    turns_about_y = np.ptp(rotations[:, 2, 2]) > 0.1 > np.ptp(rotations[:, 1, 1])
    if along_z > max(3 * along_y, _LEVEL_SHARE * np.ptp(positions[:, 0])) or turns_about_y:
        notes.append("the poses are taken to have a camera's axes, as KITTI's have: z forward and y down")
        rotations, positions = _FROM_CAMERA @ rotations @ _FROM_CAMERA.T, positions @ _FROM_CAMERA.T
    return planar_poses(positions, rotations, notes)


def planar_poses(positions: Array, rotations: Array, notes: list[str]) -> Array:
    """Height, roll and pitch are dropped."""
    if not np.isfinite(positions).all():
        raise InputError(f"pose {np.isfinite(positions).all(axis=1).argmin() + 1} is not finite")
    along_x, along_y, along_z = np.ptp(positions, axis=0)
    if along_z > max(_LEVEL_METRES, _LEVEL_SHARE * max(along_x, along_y), 3 * min(along_x, along_y)):
        raise InputError(
            f"its poses move {along_z:.3g} m in z, but {along_x:.3g} m in x and {along_y:.3g} m in y; "
            "save them in a frame whose z points up"
        )
    on_its_side = np.median(np.abs(rotations[:, 2, 2])) < 0.5
    of_x, _, of_z = np.arctan2(rotations[:, 1], rotations[:, 0]).T
    as_camera = on_its_side and not course_misfit(positions, of_x) < course_misfit(positions, of_z) / 3
    if as_camera:
        notes.append("the poses' own z axis is level, as a camera's is, and is taken to point forward")
    return np.column_stack([positions[:, :2], of_z if as_camera else of_x])


def course_misfit(positions: Array, headings: Array) -> float:
    """The median angle between the headings and the line of travel; NaN if there is no travel."""
    driven = np.r_[0, np.linalg.norm(np.diff(positions[:, :2], axis=0), axis=1).cumsum()]
    if not driven[-1] > 0:
        return np.nan
    # Stretches, not steps, so that noise at a standstill counts for little.
    ends = np.unique(np.searchsorted(driven, np.linspace(0, driven[-1], 50)).clip(max=len(driven) - 1))
    steps = np.diff(positions[ends, 0] + 1j * positions[ends, 1])
    middle = np.exp(1j * headings[(ends[:-1] + ends[1:]) // 2])
    return float(np.median(np.abs(np.angle((steps / middle) ** 2)))) / 2
