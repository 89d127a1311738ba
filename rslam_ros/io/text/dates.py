"""ISO 8601 dates as seconds since 1970. One without a zone is taken as UTC."""

import re
from collections.abc import Sequence
from datetime import datetime, timezone

from rslam_ros.core.errors import InputError
from rslam_ros.io.text.tables import Line, is_comment

# A comma after the seconds is a decimal mark only where it cannot separate two cells.
_DATE = re.compile(
    r"(?<![\w.-])(?P<year>\d{4})[-/](?P<month>\d\d)[-/](?P<day>\d\d)"
    r"(?:[T ](?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)"
    r"(?:(?:\.|,(?=\d+(?:[Z+;\t\"]|-\d\d:|\s*$)))(?P<fraction>\d+))?)?"
    r"(?: ?(?:Z|UTC)|(?P<sign>[-+])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?(?![\w:.-])",
    re.IGNORECASE,
)
_LINES_SEARCHED = 5


def parse_date(text: str) -> float | None:
    found = _DATE.fullmatch(text.strip())
    return float(_seconds(found)) if found else None


def dates_as_seconds(lines: Sequence[Line]) -> list[Line]:
    """The lines of a table, with numbers in place of dates if its rows hold any."""
    # One date alone is a title's.
    dated = [line for _, line in lines[-_LINES_SEARCHED:] if not is_comment(line) and _DATE.search(line)]
    if len(dated) < 2 and dated != [line for _, line in lines[-1:]]:
        return list(lines)
    return [(index, _DATE.sub(_seconds, line)) for index, line in lines]


def _seconds(found: re.Match[str]) -> str:
    """Without a decimal mark, which would have to be that of the table."""
    year, month, day, hour, minute, second, hours, minutes = (
        int(found[name] or 0)
        for name in ("year", "month", "day", "hour", "minute", "second", "hours", "minutes")
    )
    try:
        date = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc)
    except ValueError as error:
        raise InputError(f"{found[0]} is no date: {error}") from error
    whole = round(date.timestamp()) - (-60 if found["sign"] == "-" else 60) * (60 * hours + minutes)
    return f"{whole * 10**9 + int((found['fraction'] or '').ljust(9, '0')[:9])}e-9"
