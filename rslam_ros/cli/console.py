"""What commands show on the terminal besides their results."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

Item = TypeVar("Item")

_LONGEST_LINE = 1000


def one_line(text: str) -> str:
    """Text that may come from a user's file, without line breaks or terminal control codes."""
    line = "".join(character if character.isprintable() else "?" for character in " ".join(text.split()))
    half = _LONGEST_LINE // 2
    return line if len(line) <= _LONGEST_LINE else f"{line[:half]} ... {line[-half:]}"


def warn(text: str) -> None:
    print(f"rslam: warning: {one_line(text)}", file=sys.stderr)


def report_outcome(summary: Mapping[str, Any], folder: Path) -> None:
    """The gist of a summary.json."""
    for warning in summary["warnings"]:
        warn(warning)
    if "method" in summary:
        print(f"method   {summary['method']}: {summary.get('reason', '')}")
    print(
        f"path     {summary['poses']} poses, {summary['distance_m']:.2f} m in {summary['duration_s']:.1f} s"
    )
    if "errors" in summary:
        errors = summary["errors"]
        drift = f", drift {errors['drift_percent']:.2f}%" if "drift_percent" in errors else ""
        print(
            f"error    RMSE {errors['rmse_m']:.4f} m, at most {errors['max_m']:.4f} m; "
            f"aligned {errors['ate_m']:.4f} m{drift}"
        )
    print(f"results  {one_line(str(folder))}")


def progress(items: Iterable[Item], total: int | None, label: str) -> Iterator[Item]:
    """The frames, with a bar while they last if a terminal is watching."""
    from tqdm import tqdm

    with tqdm(items, desc=label, total=total, unit=" frames", leave=False, disable=None) as bar:
        yield from bar
