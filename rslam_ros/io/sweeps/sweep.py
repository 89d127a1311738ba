"""One sweep from one file, whichever way the analyser saved it."""

import re
from pathlib import Path

from rslam_ros.core.arrays import Array
from rslam_ros.core.errors import InputError
from rslam_ros.io.axes import EvenAxis, frequency_axis
from rslam_ros.io.options import InputOptions
from rslam_ros.io.recording import reading
from rslam_ros.io.sweeps import touchstone
from rslam_ros.io.sweeps.analyser import Trace, read_traces
from rslam_ros.io.text.decoding import read_text

# From one horn to the other.
_USUAL_PARAMETER = "S21"


def read_sweep(
    path: Path, options: InputOptions, notes: list[str], band: EvenAxis | None = None
) -> tuple[EvenAxis, Array]:
    """Rising frequencies in hertz, which must be those of `band` if it is given, and the complex values."""
    with reading(path):
        text, parameter = read_text(path), options.parameter.strip().upper()
        if touchstone.SUFFIX.match(path.suffix):
            traces = touchstone.read_touchstone(text, path.suffix.lower())
        else:
            traces = read_traces(text, options.sweep_format, parameter or _USUAL_PARAMETER)
        trace = _chosen(traces, parameter, notes)
        found = frequency_axis(trace.frequencies, trace.unit or options.frequency_unit)
        values = trace.values if found.step > 0 else trace.values[::-1]
        found = found.rising()
        if band is not None and (
            found.length != band.length
            or max(abs(found.first - band.first), abs(found.last - band.last)) > band.step / 10
        ):
            raise InputError(f"it has {_described(found)}, but other sweeps have {_described(band)}")
    return found, values


def _chosen(traces: list[Trace], parameter: str, notes: list[str]) -> Trace:
    # Analysers fill the parameters that they did not measure with a constant.
    measured = [trace for trace in traces if (trace.values != trace.values[:1]).any()] or traces
    if len(measured) == 1 and (not parameter or not re.fullmatch(r"S\d\d", measured[0].name)):
        return measured[0]
    names = ", ".join(trace.name or "one without a name" for trace in measured)
    matching = [trace for trace in traces if trace.name == (parameter or _USUAL_PARAMETER)]
    if not matching or (not parameter and matching[0] not in measured):
        raise InputError(f"it has no {parameter or _USUAL_PARAMETER} but {names}; choose with --parameter")
    if len(matching) > 1:
        raise InputError(f"it holds {len(matching)} traces of {matching[0].name}; export only one")
    note = f"the sweeps hold {names}; {_USUAL_PARAMETER} is used unless --parameter says otherwise"
    if not parameter and note not in notes:
        notes.append(note)
    return matching[0]


def _described(band: EvenAxis) -> str:
    return f"{band.length} frequencies from {band.first / 1e9:.9g} to {band.last / 1e9:.9g} GHz"
