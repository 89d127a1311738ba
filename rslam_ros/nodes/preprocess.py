"""The `preprocess` node: radar frames to observations and scans."""

from rslam_ros.nodes.process import run


def main() -> int:
    return run("preprocess", "PreprocessNode")


if __name__ == "__main__":
    raise SystemExit(main())
