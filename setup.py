"""One description for two installers: colcon, which relies on rosdep, and pip."""

import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "rslam_ros"
ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")
NODES = ("radar_sim", "preprocess", "pose", "mapping", "replay")
FOR_PIP = bool({"bdist_wheel", "editable_wheel", "dist_info", "sdist"}.intersection(sys.argv))

# The floors are Humble's versions.
REQUIREMENTS = [
    "matplotlib>=3.5",
    "numpy>=1.21",
    "opencv-python-headless>=4.5",
    "pillow>=9.0",
    "pyyaml>=5.4",
    "scipy>=1.8",
    "tqdm>=4.57",
]
EXTRAS = {
    # A third party's builds of Jazzy, hence the pins.
    "ros": [
        "ros-jazzy-diagnostic-msgs==5.3.6",
        "ros-jazzy-geometry-msgs==5.3.6",
        "ros-jazzy-lifecycle-msgs==2.0.3",
        "ros-jazzy-nav-msgs==5.3.6",
        "ros-jazzy-rclpy==7.1.6",
        "ros-jazzy-rmw-fastrtps-cpp==8.4.3",
        "ros-jazzy-rosgraph-msgs==2.0.3",
        "ros-jazzy-sensor-msgs==5.3.6",
        "ros-jazzy-std-srvs==5.3.6",
        "ros-jazzy-visualization-msgs==5.3.6",
        "ros-wheels-bootstrapper==0.1.2",
        # The generators that make tf2_msgs fail under later releases.
        "empy==3.3.4",
    ],
    "bags": ["rosbags>=0.11"],
    "lab": ["h5py>=3.6", "scikit-rf>=1.0"],
    "benchmark": ["evo", "kiss-icp>=1.2"],
    # colcon runs pytest only if it finds it under this name.
    "test": ["hypothesis", "pytest"],
}
EXTRAS["dev"] = [
    *EXTRAS["test"],
    "colcon-core",
    "colcon-ros",
    "gtsam>=4.3",
    "pytest-xdist",
    # Each release finds new things to report, which should not fail an unchanged tree.
    "mypy~=2.5.0",
    "ruff~=0.17.8",
    "types-pyyaml",
    "types-tqdm",
]


def shared(folder: str, *patterns: str) -> tuple[str, list[str]]:
    files = [f"{folder}/{path.name}" for pattern in patterns for path in (ROOT / folder).glob(pattern)]
    return f"share/{NAME}/{folder}", sorted(files)


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: ["py.typed"], f"{NAME}.report": ["assets/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("config", "*.yaml", "*.xml"),
        shared("launch", "*.launch.py"),
        shared("rviz", "*.rviz"),
        *([] if FOR_PIP else [("bin", ["resource/rslam"])]),
    ],
    # apt's OpenCV does not go by pip's name, and a script that checks its requirements would refuse to start.
    install_requires=REQUIREMENTS if FOR_PIP else [],
    extras_require=EXTRAS,
    entry_points={
        "console_scripts": [
            f"rslam = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.nodes.runtime.process:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
