"""The interface of a kind of radar. The graph, the mapper, the sessions and the nodes know no more."""

from abc import ABC, abstractmethod

from rslam_ros.core.arrays import Array
from rslam_ros.core.config import Config, PreprocessConfig
from rslam_ros.core.estimate import Estimator
from rslam_ros.core.mapping.views import Viewpoint
from rslam_ros.core.observation import Observation
from rslam_ros.core.place import Place, PlaceMatch, Window
from rslam_ros.core.point_frame import AnyFrame
from rslam_ros.core.pose import Pose, Twist


class FrontEnd(ABC):
    """Has no state. After `observe`, its observations are those of the upright radar."""

    observation: type[Observation]
    # Completes "a radar with ...", in messages.
    description: str
    # Whether one frame says so much that the mapper can skip those that soon follow at the same place.
    dense: bool

    @abstractmethod
    def accepts(self, frame: AnyFrame) -> bool: ...

    @abstractmethod
    def observe(self, frame: AnyFrame, config: PreprocessConfig) -> Observation:
        """What the later stages need of a frame of finite values. The frame is left as it is."""

    @abstractmethod
    def choose_method(self, wanted: str, observation: Observation, running: str) -> tuple[str, str]:
        """The method to run, and why. A ConfigError if the one that is `wanted` cannot work here."""

    @abstractmethod
    def estimator(self, method: str, config: Config, mount: Pose) -> Estimator: ...

    @abstractmethod
    def keyframe_spacing(self, observation: Observation) -> float:
        """Metres between keyframes. Every other length in the graph is a multiple of this."""

    @abstractmethod
    def describe(self, observation: Observation, twist: Twist) -> Place: ...

    @abstractmethod
    def is_intact(self, place: Place) -> bool:
        """Whether the `data` of a place from a file can be used."""

    @abstractmethod
    def verify(
        self, reference: Place, place: Place, guess: Pose, window: Window, spacing: float
    ) -> PlaceMatch | None:
        """The best pose of `place` in `reference`, within the window around the guess."""

    @abstractmethod
    def map_points(self, observation: Observation, viewpoint: Viewpoint) -> Array:
        """The evidence of surfaces and objects, as dtype POINT."""
