"""The `mapping` node: posed observations to an occupancy map."""

from rslam_ros.nodes.process import run


def main() -> int:
    return run("mapping", "MappingNode")


if __name__ == "__main__":
    raise SystemExit(main())
