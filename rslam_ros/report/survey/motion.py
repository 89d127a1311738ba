"""What a recording's IMU and wheel odometry hold, beside its frames."""

import math
from collections.abc import Sequence

import numpy as np

from rslam_ros.core.arrays import Array
from rslam_ros.report.metrics import step_lengths, usual_step

# Of the frames' time.
_ENOUGH = 0.9
# In rad/s and m/s²: no robot turns this fast, and gravity lies between these.
_FASTEST_TURN, _GRAVITY = 12.0, (8.0, 12.0)


def imu_survey(samples: Array, stamps: Sequence[float]) -> tuple[str, list[str]]:
    """A description, and what looks wrong."""
    samples = samples[np.isfinite(samples[:, :4]).all(axis=1)]
    if not len(samples):
        return "none", ["the IMU has no usable sample"]
    fastest = float(np.abs(samples[:, 1:4]).max())
    text, findings = _timing("the IMU", samples[:, 0], stamps)
    text += f", turning at up to {math.degrees(fastest):.3g}°/s"
    if fastest > _FASTEST_TURN:
        findings.append(f"the IMU's rates reach {fastest:.3g}, which looks like deg/s and not rad/s")
    accelerations = samples[np.isfinite(samples[:, 4:]).all(axis=1), 4:]
    if not accelerations.any():
        return f"{text}; no accelerations", findings
    up = np.median(accelerations, axis=0)
    axis, gravity = int(np.abs(up).argmax()), float(np.median(np.linalg.norm(accelerations, axis=1)))
    if not _GRAVITY[0] < gravity < _GRAVITY[1]:
        return text, [*findings, f"the IMU's usual acceleration is {gravity:.3g}, and not gravity's 9.8 m/s²"]
    return f"{text}; its {'-' if up[axis] < 0 else ''}{'xyz'[axis]} axis is the nearest to up", findings


def wheel_survey(poses: Array, stamps: Sequence[float]) -> tuple[str, list[str]]:
    poses = poses[np.isfinite(poses).all(axis=1)]
    if not len(poses):
        return "none", ["the wheel odometry has no usable sample"]
    text, findings = _timing("the wheel odometry", poses[:, 0], stamps)
    return f"{text}, over {step_lengths(poses).sum():,.2f} m", findings


def _timing(what: str, own: Array, frames: Sequence[float]) -> tuple[str, list[str]]:
    step = usual_step(own)
    text = f"{len(own):,} samples" + (f" at {1 / step:.4g} Hz" if step else "")
    shared = min(own.max(), frames[-1]) - max(own.min(), frames[0])
    if shared >= _ENOUGH * (frames[-1] - frames[0]):
        return text, []
    return text, [
        f"{what} runs from {own.min():.2f} to {own.max():.2f} s, "
        f"but the frames from {frames[0]:.2f} to {frames[-1]:.2f} s"
    ]
