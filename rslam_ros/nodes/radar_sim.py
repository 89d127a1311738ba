"""The `radar_sim` node: simulated radar frames and their ground truth."""

from rslam_ros.nodes.process import run


def main() -> int:
    return run("radar_sim", "RadarSimNode")


if __name__ == "__main__":
    raise SystemExit(main())
