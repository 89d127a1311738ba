"""The package's config/, launch/ and rviz/ folders, however it was installed."""

from __future__ import annotations

from pathlib import Path

from rslam_ros.core.errors import RslamError


def resource_folder(name: str) -> Path:
    """Beside the source in a checkout; pip and colcon put it in `share` under the installation's prefix."""
    package = Path(__file__).resolve().parents[1]
    if (package.parent / "package.xml").is_file() and (package.parent / name).is_dir():
        return package.parent / name
    for prefix in package.parents:
        folder = prefix / "share" / "rslam_ros" / name
        if folder.is_dir():
            return folder
    raise RslamError(f"the installation at {package} has no share/rslam_ros/{name}; install it again")
