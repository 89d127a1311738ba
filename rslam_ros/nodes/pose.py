"""The `pose` node: observations to the robot's pose."""

from rslam_ros.nodes.process import run


def main() -> int:
    return run("pose", "PoseNode")


if __name__ == "__main__":
    raise SystemExit(main())
