"""The command line, the Python API and the nodes treat a faulty stream alike."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from node_harness import SLAM, Rig, assert_same_poses, blank, poses_of, restamped

from rslam_ros import SkippedFrame, Slam
from rslam_ros.cli.main import main
from rslam_ros.io.arrays.npz import write_npz
from rslam_ros.io.results.tum import read_tum


def through_the_api(frames):
    slam, poses = Slam(), {}
    for frame in frames:
        with suppress(SkippedFrame):
            pose = slam.add(frame.values, frame.geometry.angles, frame.geometry.ranges, frame.stamp)
            poses[pose.stamp] = pose.stamp, pose.x, pose.y, pose.heading
    trajectory = slam.trajectory()
    return np.array([poses[stamp] for stamp in trajectory[:, 0]]), trajectory


def test_a_faulty_stream_gives_the_same_poses_everywhere(tmp_path, oval, oval_frames):
    good = restamped(oval_frames, 1000)
    good[9:] = restamped(good[9:], 1014)
    stray, zero = replace(good[4], stamp=4604.0), replace(good[6], stamp=0.0)
    first = [*good[:3], good[2], good[3], good[1], stray, good[5], zero, good[7], blank(good[8]), *good[9:]]
    after_the_jump = restamped(oval_frames[:4], 500)
    online, final = through_the_api(first + after_the_jump)
    kept = [0, 1, 2, 3, 5, 7, 8, 9, 10, 11]
    assert final[:, 0].tolist() == [good[index].stamp for index in kept]
    assert np.hypot(*(final[:6, 1:3] - oval.truth[kept[:6], 1:3]).T).max() < 0.01

    write_npz(tmp_path / "frames.npz", first + after_the_jump)
    assert main(["run", str(tmp_path / "frames.npz"), "--out", str(tmp_path / "run")]) == 0
    assert_same_poses(read_tum(tmp_path / "run/online.tum"), online, 1e-5)
    assert_same_poses(read_tum(tmp_path / "run/trajectory.tum"), final, 1e-5)

    with Rig(tmp_path) as rig:
        poses, source = rig.listen(PoseWithCovarianceStamped, "pose"), rig.source()
        rig.start(*SLAM, policy="replay", output=tmp_path / "nodes")
        rig.wait_until_heard(*SLAM)
        rig.play(source, first + after_the_jump)
        rig.wait(lambda: len(poses) == len(kept) + 4)
    assert_same_poses(poses_of(poses)[:-4], online)
    assert_same_poses(read_tum(tmp_path / "nodes/trajectory-1.tum"), final, 1e-5)
    # Nodes cannot stop at a jump, and so begin the map that a new run would.
    assert_same_poses(poses_of(poses)[-4:], through_the_api(after_the_jump)[0])
