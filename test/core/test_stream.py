"""The rule for stamps."""

import math

import pytest

from rslam_ros.core.stream import StampFilter


def verdicts(stamps, clocks=None):
    rule = StampFilter()
    clocks = clocks or [math.nan] * len(stamps)
    found = [
        each
        for index, pair in enumerate(zip(stamps, clocks, strict=True))
        for each in rule.put(pair[0], index, pair[1])
    ]
    return sorted(found + rule.flush(), key=lambda verdict: verdict.item)


@pytest.mark.parametrize(
    ("stamps", "fates"),
    [
        ([10, 11, 12, 13, 10, 11, 12, 13], "....J..."),
        ([0.0, 0.1, 0.2, 0.3, 0.0, 0.1, 0.2], "....J.."),
        ([10, 11, 12, 0, 13, 0, 14, 0, 15], "...l.l.l."),
        ([10, 11, 12, 0, 0, 0, 13], "...lll."),
        ([10, 11, 14, 12, 13, 15], "...ll."),
        ([10.0, 10.1, 10.5, 10.2, 10.3, 10.4, 10.6], "...lll."),
        ([10, 10, 10, 10, 11], ".ddd."),
        ([10, 11, 9e8, 12, 13, 14, 15], "..m...."),
        ([10, 11, 18, 12, 13, 14, 15], "..m...."),
        ([10, 11, 3600, 3601, 14, 15], "..mm.."),
        ([10, 3600, 12, 13, 14], ".m..."),
        ([10, 11, 50, 51, 52, 99], "......"),
        ([10, 11, 50, 50, 51, 52], "...d.."),
        ([10, 11, 50, 3600, 52, 53], "...m.."),
        ([0, 60, 300, 320, 900, 905], "......"),
        ([0, 1.7e9, 1.7e9 + 1, 1.7e9 + 2], ".J.."),
        ([3600, 1, 2, 3], ".J.."),
    ],
)
def test_every_stamp_gets_its_verdict(stamps, fates):
    found = [each.skipped.kind[0] if each.skipped else "J" if each.jump else "." for each in verdicts(stamps)]
    assert "".join(found) == fates


def test_a_clock_that_moves_too_is_believed_at_once():
    rule = StampFilter()
    found = [rule.put(stamp, None, stamp) for stamp in (10, 15, 10, 11)]
    assert [(len(each), bool(each[0].jump)) for each in found] == [
        (1, False),
        (1, False),
        (1, True),
        (1, False),
    ]
