"""Which of a recording's stamps may move a replay's clock."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from rslam_ros.core.frame import Frame, Unreadable
from rslam_ros.core.point_frame import AnyFrame, PointFrame
from rslam_ros.core.stream import StampFilter, Verdict
from rslam_ros.io.bags.reader import RecordedTransforms

Event = AnyFrame | Unreadable | RecordedTransforms


@dataclass
class Timed:
    event: Event
    # Whether it is a frame whose stamp is on the recording's timeline. None until later frames have told.
    sound: bool | None


def timeline(events: Iterable[Event]) -> Iterator[Timed]:
    """The events in their order, each frame judged by the rule that the nodes will judge it by."""
    stamps: StampFilter[Timed] = StampFilter()
    held: deque[Timed] = deque()
    passed = 0

    def judge(verdicts: list[Verdict[Timed]]) -> None:
        nonlocal passed
        for verdict in verdicts:
            passed += not verdict.skipped
            if verdict.skipped or passed > 1:
                verdict.item.sound = not verdict.skipped
            if passed == 2 and not verdict.skipped:
                # The filter has to believe the first stamp; only a second shows whether that was right.
                held[0].sound = not verdict.jump

    for event in events:
        is_frame = isinstance(event, Frame | PointFrame)
        held.append(Timed(event, None if is_frame else False))
        if isinstance(event, Frame | PointFrame):
            judge(stamps.put(event.stamp, held[-1]))
        while held and held[0].sound is not None:
            yield held.popleft()
    judge(stamps.flush())
    for each in held:
        yield Timed(each.event, each.sound is not False)
