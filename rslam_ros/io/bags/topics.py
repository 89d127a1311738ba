"""Which of a bag's topics is the radar, and which describe it and its place on the robot."""

import re
from enum import IntEnum
from typing import Any

from rslam_ros.core.errors import InputError
from rslam_ros.io.bags.clouds import has_doppler, plain_name
from rslam_ros.io.bags.storage import CLOUD, IMAGE, OLD_TRANSFORMS, RADAR_SCAN, SCAN, TRANSFORMS, BagStorage

# A bag that was recorded beside the running nodes holds what they publish too.
OUR_TOPICS = re.compile(r"/radar/(filtered|picture|echoes|odom|observation|track)$")
_RADAR_NAME = re.compile(
    r"radar|mmwave|navtech|polar|b_scan|[ai]wr\d|ars_?\d{3}|umrr|smartmicro|oculii|arbe\b"
)
_OTHER_NAME = re.compile(
    r"lidar|laser|velodyne|ouster|\bos\d?_|livox|hesai|pandar|cam(era|\d|\b|_)|depth|stereo|infra|thermal|sonar"
    r"|realsense|kinect|\bzed|costmap|octomap|cloud_(registered|map)"
)
_OTHER_FIELDS = {"ring", "reflectivity", "ambient", "line", "tag", "laserid", "returntype", "rgb", "rgba"}
_COLOUR = re.compile(r"rgb|bgr|bayer|yu[vy]|uyvy|nv\d|C[2-4]$", re.IGNORECASE)
# An imaging radar gives a few thousand points a frame, with their speeds; most lidars give more.
_MOST_POINTS, _MOST_WITHOUT_DOPPLER = 8000, 2000


class _RadarRank(IntEnum):
    """How much a topic looks like a radar's."""

    OTHER_SENSOR = 0
    OURS = 1
    BARE_IMAGE = 2
    POSSIBLE = 3
    PLAIN = 4
    DESCRIBED_IMAGE = 5


def radar_topic(storage: BagStorage, chosen: str, has_geometry: bool, notes: list[str]) -> str:
    """`has_geometry` is whether the settings describe an image that the bag does not."""
    topics = storage.topics(IMAGE, CLOUD, RADAR_SCAN)
    if not topics:
        held = ", ".join(f"{topic} ({kind})" for topic, kind in sorted(storage.types.items()))
        lacks = (
            f"{storage.cut[0]} is cut off before its first whole" if storage.cut else f"{storage.path} has no"
        )
        raise InputError(f"{lacks} Image, PointCloud2 or RadarScan; it holds {held or 'no message'}")
    if chosen:
        if (topic := "/" + chosen.lstrip("/")) not in topics:
            raise InputError(
                f"{storage.path} has no images or clouds on {topic}; --topic may be {', '.join(topics)}"
            )
        return topic
    ranks = {topic: _radar_rank(storage, topic, has_geometry) for topic in topics}
    best = max(ranks.values())
    if best == _RadarRank.OTHER_SENSOR:
        raise InputError(
            f"{storage.path} seems to hold no radar, only a lidar or a camera: {', '.join(topics)}; "
            "if one of these is the radar, name it with --topic"
        )
    # A heat map that can be read holds more than the detections that were drawn from it.
    images = {topic: each for topic, each in ranks.items() if storage.types[topic] == IMAGE}
    readable = _RadarRank.POSSIBLE if has_geometry else _RadarRank.DESCRIBED_IMAGE
    candidates = images if any(each >= readable for each in images.values()) else ranks
    best = max(candidates.values())
    # Two radars are a doubt even if only one of them can be read.
    rivals = [topic for topic, each in candidates.items() if each >= min(best, _RadarRank.PLAIN)]
    if len(rivals) > 1:
        raise InputError(f"{storage.path} may have a radar on {', '.join(rivals)}; choose with --topic")
    notes.extend(
        f"the radar is taken from {rivals[0]}; --topic {topic} takes its points"
        for topic in topics
        if topic not in candidates and ranks[topic] == _RadarRank.PLAIN
    )
    if best == _RadarRank.POSSIBLE and rivals[0] not in images:
        notes.append(f"{rivals[0]} is taken as the radar, though it has no Doppler and could be a lidar")
    return rivals[0]


def info_topic(storage: BagStorage, images: str) -> str:
    """The LaserScan without ranges that describes `images`, if there is one."""
    scans = [
        topic for topic in storage.topics(SCAN) if not len(getattr(storage.first(topic), "ranges", "none"))
    ]
    for name in _info_names(images):
        if name in scans:
            return name
    # One that lies beside another topic of frames describes that one.
    taken = {_namespace(topic) for topic in storage.topics(IMAGE) if topic != images}
    others = [topic for topic in scans if _namespace(topic) not in taken]
    return others[0] if len(others) == 1 else ""


def transform_topics(storage: BagStorage, radar: str) -> list[str]:
    """/tf and /tf_static, and those of the namespaces that the radar is in."""
    return [
        topic
        for topic in storage.topics(TRANSFORMS, OLD_TRANSFORMS)
        if topic.endswith(("/tf", "/tf_static")) and radar.startswith(_namespace(topic) + "/")
    ]


def _info_names(images: str) -> tuple[str, ...]:
    return f"{images}_info", f"{images}/info", f"{_namespace(images)}/info"


def _radar_rank(storage: BagStorage, topic: str, has_geometry: bool) -> _RadarRank:
    if storage.types[topic] == RADAR_SCAN:
        return _RadarRank.PLAIN
    message = storage.first(topic)
    if OUR_TOPICS.search(topic):
        return _RadarRank.OURS if storage.types[topic] == IMAGE else _RadarRank.OTHER_SENSOR
    named = _named_radar(topic)
    if message is None:
        return _RadarRank.OTHER_SENSOR if named is False else _RadarRank.BARE_IMAGE
    named = _named_radar(message.header.frame_id) if named is None else named
    if storage.types[topic] == CLOUD:
        return _cloud_radar_rank(message, named)
    if _COLOUR.search(message.encoding):
        return _RadarRank.OTHER_SENSOR
    if not named and (named is False or f"{_namespace(topic)}/camera_info" in storage.types):
        # Whatever its name, no camera is described by a LaserScan, or by a radar's profile.
        if info_topic(storage, topic) in _info_names(topic):
            return _RadarRank.DESCRIBED_IMAGE
        return (
            _RadarRank.BARE_IMAGE if has_geometry or info_topic(storage, topic) else _RadarRank.OTHER_SENSOR
        )
    if info_topic(storage, topic) or (named and has_geometry):
        return _RadarRank.DESCRIBED_IMAGE
    if named or topic.endswith("/frame"):
        return _RadarRank.PLAIN
    return _RadarRank.POSSIBLE if has_geometry else _RadarRank.BARE_IMAGE


def _cloud_radar_rank(cloud: Any, named: bool | None) -> _RadarRank:
    fields = [field.name for field in cloud.fields]
    doppler = has_doppler(fields)
    if named is False or (_OTHER_FIELDS.intersection(map(plain_name, fields)) and not (named and doppler)):
        return _RadarRank.OTHER_SENSOR
    if not named and cloud.width * cloud.height > (_MOST_POINTS if doppler else _MOST_WITHOUT_DOPPLER):
        return _RadarRank.OTHER_SENSOR
    return _RadarRank.PLAIN if named or doppler else _RadarRank.POSSIBLE


def _named_radar(name: str) -> bool | None:
    """None if the name does not tell. The last part that tells wins, as in /radar_robot/lidar/points."""
    for part in reversed(name.lower().split("/")):
        radar, other = bool(_RADAR_NAME.search(part)), bool(_OTHER_NAME.search(part))
        if radar != other:
            return radar
    return None


def _namespace(topic: str) -> str:
    return topic.rpartition("/")[0]
