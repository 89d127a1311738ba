"""The pose graph, for RViz."""

from collections.abc import Mapping

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from rslam_ros.core.arrays import Array

# Each part's shape, size in metres and colour.
_STYLES = {
    "keyframes": (Marker.SPHERE_LIST, 0.08, (0.1, 0.4, 0.9)),
    "links": (Marker.LINE_LIST, 0.015, (0.1, 0.4, 0.9)),
    "closures": (Marker.LINE_LIST, 0.025, (0.6, 0.25, 0.8)),
}


def graph_markers(frame_id: str, parts: Mapping[str, Array]) -> MarkerArray:
    """`keyframes` are poses; `links` and `closures` are lines, as x0, y0, x1 and y1."""
    markers = []
    for name, (shape, size, (red, green, blue)) in _STYLES.items():
        points = parts[name].reshape(-1, 3 if name == "keyframes" else 2)[:, :2]
        depth = size if shape == Marker.SPHERE_LIST else 0.0
        marker = Marker(
            # With no stamp, RViz takes the latest transform.
            header=Header(frame_id=frame_id),
            ns=name,
            type=shape,
            # RViz complains of a list without points.
            action=Marker.ADD if len(points) else Marker.DELETE,
            scale=Vector3(x=size, y=depth, z=depth),
            color=ColorRGBA(r=red, g=green, b=blue, a=1.0),
            points=[Point(x=x, y=y) for x, y in points.tolist()],
        )
        markers.append(marker)
    return MarkerArray(markers=markers)
