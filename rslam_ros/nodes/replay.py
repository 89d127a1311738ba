"""The `replay` node: a bag, or any other recording, to the nodes' topics."""

from rslam_ros.nodes.process import run


def main() -> int:
    return run("replay", "ReplayNode")


if __name__ == "__main__":
    raise SystemExit(main())
