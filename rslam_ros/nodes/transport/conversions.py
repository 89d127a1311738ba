"""Standard messages from the core's values, and back."""

import math
from typing import Any, TypeVar

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseWithCovariance, Quaternion, TransformStamped, Vector3
from geometry_msgs.msg import Pose as PoseMessage
from nav_msgs.msg import OccupancyGrid, Odometry
from sensor_msgs.msg import Image, Imu, LaserScan, PointCloud2, PointField
from std_msgs.msg import Header

from rslam_ros.core.arrays import Array
from rslam_ros.core.frame import Geometry
from rslam_ros.core.mapping.occupancy import UNKNOWN, OccupancyMap
from rslam_ros.core.observation import Observation
from rslam_ros.core.point_frame import PointFrame
from rslam_ros.core.pose import Pose, Twist
from rslam_ros.io.bags.clouds import cloud_fields
from rslam_ros.io.bags.imu import imu_fields
from rslam_ros.io.bags.messages import image_fields, info_fields, stamp_fields

Message = TypeVar("Message")

# x, y and yaw in a 6 × 6 covariance.
_PLANAR = np.ix_((0, 1, 5), (0, 1, 5))


def filled(message: Message, *parts: Array, field: str = "data") -> Message:
    """Append the arrays' bytes to a sequence field. A constructor and a setter would each copy them again."""
    for part in parts:
        getattr(message, field).frombytes(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
    return message


def header_at(stamp: float, frame_id: str) -> Header:
    return Header(stamp=Time(**stamp_fields(stamp)), frame_id=frame_id)


def image_message(header: Header, values: Array) -> Image:
    fields = image_fields(values)
    pixels = fields.pop("data")
    return filled(Image(header=header, **fields), pixels)


def info_message(header: Header, geometry: Geometry) -> LaserScan:
    fields = info_fields(geometry)
    for name in ("ranges", "intensities"):
        fields[name] = fields[name].tolist()
    return LaserScan(header=header, **fields)


def scan_message(header: Header, observation: Observation) -> LaserScan:
    geometry = observation.filtered.geometry
    scan = filled(info_message(header, geometry), observation.scan.astype(np.float32), field="ranges")
    scan.intensities = []
    scan.range_min = max(scan.range_min, 0.0)
    if geometry.row_time_first != 0 or geometry.row_time_step < 0:
        # A LaserScan can only say that its rays follow the stamp in order.
        scan.time_increment = 0.0
    return scan


def echo_cloud(header: Header, echoes: Array) -> PointCloud2:
    ranges, bearings = echoes["range"], echoes["bearing"]
    columns = (ranges * np.cos(bearings), ranges * np.sin(bearings), np.zeros_like(ranges))
    return cloud_message(header, PointFrame(np.column_stack(columns), None, echoes["snr"], 0.0))


def cloud_message(header: Header, frame: PointFrame) -> PointCloud2:
    fields = cloud_fields(frame)
    points, fields["fields"] = fields.pop("data"), [PointField(**each) for each in fields["fields"]]
    return filled(PointCloud2(header=header, **fields), points)


def imu_message(row: Array, frame_id: str) -> Imu:
    fields = imu_fields(row)
    for name in ("angular_velocity", "linear_acceleration"):
        fields[name] = Vector3(**fields[name])
    return Imu(header=header_at(float(row[0]), frame_id), **fields)


def pose_message(pose: Pose) -> PoseMessage:
    return PoseMessage(
        position=Point(x=float(pose.x), y=float(pose.y)), orientation=_quaternion(pose.heading)
    )


def uncertain_pose(pose: Pose, covariance: Array) -> PoseWithCovariance:
    return PoseWithCovariance(pose=pose_message(pose), covariance=_spatial(covariance))


def odometry_message(
    header: Header, child: str, pose: PoseWithCovariance, twist: Twist, twist_covariance: Array
) -> Odometry:
    message = Odometry(header=header, child_frame_id=child, pose=pose)
    velocity = message.twist.twist
    velocity.linear.x, velocity.linear.y, velocity.angular.z = map(float, twist)
    message.twist.covariance = _spatial(twist_covariance)
    return message


def transform_message(header: Header, child: str, pose: Pose, upside_down: bool = False) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child)
    message.transform.translation.x, message.transform.translation.y = float(pose.x), float(pose.y)
    turn = _quaternion(pose.heading)
    message.transform.rotation = Quaternion(x=turn.w, y=turn.z, z=0.0, w=0.0) if upside_down else turn
    return message


def planar_pose(position: Any, rotation: Quaternion) -> Pose:
    """The position, and the direction of the x axis, seen from above."""
    x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
    return Pose(position.x, position.y, math.atan2(2 * (x * y + z * w), w * w + x * x - y * y - z * z))


def trinary_grid(header: Header, occupancy: OccupancyMap) -> OccupancyGrid:
    return _grid(header, occupancy, occupancy.trinary())


def probability_grid(header: Header, occupancy: OccupancyMap) -> OccupancyGrid:
    cells = np.rint(occupancy.probability * 100).astype(np.int8)
    cells[occupancy.probability == 0.5] = UNKNOWN
    return _grid(header, occupancy, cells)


def _grid(header: Header, occupancy: OccupancyMap, cells: Array) -> OccupancyGrid:
    grid = filled(OccupancyGrid(header=header), cells)
    grid.info.map_load_time = header.stamp
    grid.info.resolution = float(occupancy.resolution)
    grid.info.height, grid.info.width = cells.shape
    grid.info.origin = pose_message(Pose(*occupancy.origin))
    return grid


def _quaternion(heading: float) -> Quaternion:
    return Quaternion(z=math.sin(heading / 2), w=math.cos(heading / 2))


def _spatial(covariance: Array) -> Array:
    spatial = np.zeros((6, 6))
    spatial[_PLANAR] = covariance
    return spatial.ravel()
