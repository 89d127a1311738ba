"""Reference trajectories as people have them: read rightly, or refused."""

from datetime import datetime, timezone

import numpy as np
import pytest

from rslam_ros.core.errors import InputError
from rslam_ros.io.results.tum import read_tum
from rslam_ros.report.metrics import trajectory_errors

YAW = np.linspace(0.3, 2.8, 12)
T, X, Y, ZERO = 1.7e9 + np.arange(12) / 4, 3 * np.sin(YAW), 1 - 3 * np.cos(YAW), 0 * YAW
QZ, QW, COS, SIN = np.sin(YAW / 2), np.cos(YAW / 2), np.cos(YAW), np.sin(YAW)
NS = [1_700_000_000_000_000_000 + 250_000_000 * index for index in range(12)]
DATES = [datetime.fromtimestamp(stamp, timezone.utc).isoformat(" ", "milliseconds") for stamp in T]
POSES = np.column_stack([T, X, Y, YAW])
TUM, W_FIRST = [X, Y, ZERO, ZERO, ZERO, QZ, QW], [X, Y, ZERO, QW, ZERO, ZERO, QZ]
MATRIX = [COS, -SIN, ZERO, X, SIN, COS, ZERO, Y, ZERO, ZERO, ZERO + 1, ZERO]
CAMERA = [COS, ZERO, -SIN, -Y, ZERO, ZERO + 1, ZERO, ZERO, SIN, ZERO, COS, X]
ROS = ",".join(
    f"field.pose.{part}.{axis}"
    for part, axes in (("position", "xyz"), ("orientation", "xyzw"))
    for axis in axes
)
EUROC = (
    "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
    "v_RS_R_x [m s^-1], b_w_RS_S_x [rad s^-1]"
)


def written(folder, header, columns, separator=","):
    rows = [separator.join(map(str, row)) for row in zip(*columns, strict=True)]
    (folder / "truth.csv").write_text("\n".join([header, *rows, ""]))
    return folder / "truth.csv"


READABLE = {
    "w first": ("time,px,py,pz,qw,qx,qy,qz", [T, *W_FIRST]),
    "euroc": (EUROC, [NS, *W_FIRST, X, Y]),
    "rostopic": (
        f"%time,field.header.seq,field.header.stamp,field.header.frame_id,{ROS}",
        [T + 9, range(12), NS, [""] * 12, *TUM],
    ),
    "pandas": (
        ",Timestamp,posX,posY,posZ,quatW,quatX,quatY,quatZ,fix,note",
        [range(12), T, *W_FIRST, ["RTK"] * 12, ["bump; left", ""] * 6],
    ),
    "sec and nanosec": ("sec,nanosec,x,y,z,qx,qy,qz,qw", [T // 1, T % 1 * 1e9, *TUM]),
    "dates": ("date,x,y,z,qx,qy,qz,qw", [DATES, *TUM]),
    "millimetres and degrees": (
        "y (mm),x (mm),Yaw (°),t (ms)",
        [1000 * Y, 1000 * X, np.degrees(YAW), 1000 * T],
    ),
    "a line of units": ("t,x,y,yaw\ns,cm,cm,deg", [T, 100 * X, 100 * Y, np.degrees(YAW)]),
    "degrees that follow the path": ("t,x,y,theta", [T, X, Y, np.degrees(YAW)]),
    "radians that follow the path": ("t,x,y,theta", [T, X, Y, YAW]),
    "nanoseconds": ("", [NS, *TUM]),
    "a comment": ("# format: t x y z qw qx qy qz", [T, *W_FIRST]),
    "prose above TUM": ("# format: timestamp x y z quaternion\n# x forward y left z up", [T, *TUM]),
    "numbered parts": ("# time x y z q1 q2 q3 q4", [T, *TUM]),
    "prose under a header": ("# t x y z qw qx qy qz\n# x forward y left z up", [T, *W_FIRST]),
    "named frames": ("sim_time,p_WB_x,p_WB_y,p_WB_z,q_WB_w,q_WB_x,q_WB_y,q_WB_z", [T, *W_FIRST]),
    "two clocks": ("elapsed,time,x,y,yaw_rad", [T - T[0], T, X, Y, YAW]),
    "minutes, inches and feet": ("time [min],x [in],y [ft],yaw_rad", [T / 60, X / 0.0254, Y / 0.3048, YAW]),
    "on its side": ("", [T, X, Y, ZERO, *np.array([QW, QZ, QZ, QW]) / 2**0.5]),
    "stamped matrices": ("", [NS, *MATRIX]),
    "z down": ("", [T, X, Y, ZERO, QW, QZ, ZERO, ZERO]),
    "an optical frame": ("", [T, X, Y, ZERO, -(QW + QZ) / 2, (QW - QZ) / 2, (QZ - QW) / 2, (QW + QZ) / 2]),
}


@pytest.mark.parametrize("form", READABLE)
def test_truth_as_people_have_it(form, tmp_path):
    np.testing.assert_allclose(read_tum(written(tmp_path, *READABLE[form])), POSES, 0, 1e-6)


REFUSED = {
    "w first": ("", [T, *W_FIRST]),
    "name the quaternion": ("t,x,y,z,q0,q1,q2,q3", [T, *W_FIRST]),
    "could be the x": ("t,x,y,z,x,y,z,w", [T, *TUM]),
    "could be the stamp": ("time,stamp,x,y,yaw_rad", [T, T + 1, X, Y, YAW]),
    "degrees or radians": ("t,x,y,yaw", [T, ZERO, ZERO, YAW]),
    "compass": ("t,x,y,heading_deg", [T, X, Y, 90 - np.degrees(YAW)]),
    "z points up": ("", [T, X, ZERO, Y, ZERO, QZ, ZERO, QW]),
    "time_ms": ("", [np.arange(12) * 250_000_000, *TUM]),
    "no 3 × 4 matrix": ("", [T, *TUM, X, Y, X, Y]),
    "names 8 columns": ("t x y z qw qx qy qz", [T, *W_FIRST, X]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_ambiguous_truth_is_refused(cause, tmp_path):
    with pytest.raises(InputError, match=f"truth.csv.*{cause}"):
        read_tum(written(tmp_path, *REFUSED[cause]))


@pytest.mark.parametrize("columns", [MATRIX, CAMERA], ids=["z up", "camera"])
def test_kitti_is_paired_in_order_or_by_its_times(columns, tmp_path):
    path = written(tmp_path, "", columns, " ")
    assert trajectory_errors(POSES, read_tum(path)).rmse < 1e-9
    with pytest.raises(InputError, match="no stamps, and 12 poses for 11 frames"):
        trajectory_errors(POSES[1:], read_tum(path))
    with pytest.raises(InputError, match="need stamps"):
        read_tum(path, stamped=True)
    np.savetxt(tmp_path / "times.txt", T)
    np.testing.assert_allclose(read_tum(path), POSES, 0, 1e-6)


def test_a_pose_that_was_never_stamped_is_left_out(tmp_path):
    np.testing.assert_allclose(read_tum(written(tmp_path, "", [[0, *T[1:]], *TUM])), POSES[1:], 0, 1e-6)
