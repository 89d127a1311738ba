"""Bags as other programs write them, made with `rosbags` alone."""

import math
from pathlib import Path

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

STORAGES = ("sqlite3", "mcap", "ros1")
RETURN = ("range", "azimuth", "elevation", "doppler_velocity", "amplitude")


class Recorder:
    """Messages get their times of recording in the order that they are added."""

    def __init__(self, path, storage="sqlite3", compression=None):
        self.ros1 = storage == "ros1"
        self.path = Path(f"{path}.bag" if self.ros1 else path)
        self._store = get_typestore(Stores.ROS1_NOETIC if self.ros1 else Stores.ROS2_HUMBLE)
        returns = "\n".join(f"float32 {name}" for name in RETURN)
        self._store.register(get_types_from_msg(returns, "radar_msgs/msg/RadarReturn"))
        scan = "std_msgs/Header header\nRadarReturn[] returns"
        self._store.register(get_types_from_msg(scan, "radar_msgs/msg/RadarScan"))
        if self.ros1:
            definition = "geometry_msgs/TransformStamped[] transforms"
            self._store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
            self._writer = rosbag1.Writer(self.path)
            if compression:
                self._writer.set_compression(rosbag1.Writer.CompressionFormat[compression.upper()])
        else:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            self._writer = rosbag2.Writer(self.path, version=9, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression.upper()]
                self._writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        self._connections, self._time = {}, 10**18

    def __enter__(self):
        self._writer.open()
        return self

    def __exit__(self, *_):
        self._writer.close()

    def image(self, frame, topic="/radar/frame", frame_id="base_link", encoding="32FC1", cut=None):
        pixels = np.ascontiguousarray(frame.values, "u1" if encoding == "mono8" else "<f4")
        data = pixels.view(np.uint8).ravel()[:cut]
        fields = *pixels.shape, encoding, 0, pixels[0].nbytes, data
        self._add(topic, "sensor_msgs/msg/Image", self._header(frame.stamp, frame_id), *fields)

    def info(self, frame, topic="/radar/info", ranges=()):
        shape = frame.geometry
        fields = shape.angle_min, shape.angle_max, shape.angle_step, 0, 0, shape.range_min, shape.range_max
        arrays = np.array(ranges, np.float32), np.zeros(0, np.float32)
        self._add(topic, "sensor_msgs/msg/LaserScan", self._header(frame.stamp, "radar"), *fields, *arrays)

    def frames(self, frames, **image):
        for frame in frames:
            self.info(frame)
            self.image(frame, **image)

    def transform(self, topic, parent, child, x=0.0, y=0.0, yaw=0.0, roll=0.0, stamp=0.0):
        kinds = self._store.types
        cos, sin, level, rolled = math.cos(yaw / 2), math.sin(yaw / 2), math.cos(roll / 2), math.sin(roll / 2)
        transform = kinds["geometry_msgs/msg/Transform"](
            kinds["geometry_msgs/msg/Vector3"](x, y, 0.3),
            kinds["geometry_msgs/msg/Quaternion"](cos * rolled, sin * rolled, sin * level, cos * level),
        )
        stamped = kinds["geometry_msgs/msg/TransformStamped"](self._header(stamp, parent), child, transform)
        self._add(topic, "tf2_msgs/msg/TFMessage", [stamped])

    def cloud(self, points, stamp, topic="/radar/points", frame_id="base_link", height=1, padding=0):
        """`points` is a structured array, stored as it is laid out. `padding` bytes follow each row."""
        kinds = [points.dtype.fields[name] for name in points.dtype.names]
        fields = [
            self._new(
                "sensor_msgs/PointField", name, offset, " i1u1i2u2i4u4f4f8".index(kind.str[1:]) // 2 + 1, 1
            )
            for name, (kind, offset) in zip(points.dtype.names, kinds, strict=True)
        ]
        rows = np.pad(np.frombuffer(points.tobytes(), np.uint8).reshape(height, -1), ((0, 0), (0, padding)))
        layout = any(kind.str[0] == ">" for kind, _ in kinds), points.itemsize, rows.shape[1]
        shape = height, len(points) // height
        header = self._header(stamp, frame_id)
        self._add(topic, "sensor_msgs/msg/PointCloud2", header, *shape, fields, *layout, rows.ravel(), False)

    def points(self, frame, **cloud):
        """A PointFrame, as TI's driver sends it."""
        columns = *frame.points.T, frame.intensity, frame.doppler
        self.cloud(np.rec.fromarrays(columns, names="x,y,z,intensity,velocity"), frame.stamp, **cloud)

    def returns(self, rows, stamp, topic="/scan_raw"):
        returns = [self._new("radar_msgs/RadarReturn", *row) for row in rows]
        self._add(topic, "radar_msgs/msg/RadarScan", self._header(stamp, "base_link"), returns)

    def imu(self, row, topic="/imu", frame_id="imu"):
        rates, forces = (self._new("geometry_msgs/Vector3", *each) for each in (row[1:4], row[4:]))
        level, unknown = self._new("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        fields = level, unknown, rates, unknown, forces, unknown
        self._add(topic, "sensor_msgs/msg/Imu", self._header(row[0], frame_id), *fields)

    def odometry(self, row, topic="/odom", frames=("odom", "base_link"), covariance=0.0):
        stamp, x, y, yaw = row
        turn = self._new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))
        pose = self._new("geometry_msgs/Pose", self._new("geometry_msgs/Point", x, y, 0), turn)
        twist = self._new("geometry_msgs/Twist", *[self._new("geometry_msgs/Vector3", 0, 0, 0)] * 2)
        fields = (
            self._new("geometry_msgs/PoseWithCovariance", pose, np.r_[[covariance] * 2, np.zeros(34)]),
            self._new("geometry_msgs/TwistWithCovariance", twist, np.zeros(36)),
        )
        self._add(topic, "nav_msgs/msg/Odometry", self._header(stamp, frames[0]), frames[1], *fields)

    def at(self, seconds):
        """The next message is recorded at this time."""
        self._time = round(seconds * 1e9) - 1000
        return self

    def raw(self, topic, kind, data):
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(topic, kind, typestore=self._store)
        self._time += 1000
        self._writer.write(self._connections[topic], self._time, data)

    def _add(self, topic, kind, *fields):
        serialize = self._store.serialize_ros1 if self.ros1 else self._store.serialize_cdr
        self.raw(topic, kind, serialize(self._store.types[kind](*fields), kind))

    def _new(self, kind, *fields):
        return self._store.types[kind.replace("/", "/msg/")](*fields)

    def _header(self, stamp, frame_id):
        time = self._store.types["builtin_interfaces/msg/Time"](*divmod(round(stamp * 1e9), 10**9))
        return self._store.types["std_msgs/msg/Header"](*[0][: self.ros1], time, frame_id)
