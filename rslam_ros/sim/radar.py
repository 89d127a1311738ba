"""The stepped-frequency radar: antennas, band, coupling and noise."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from rslam_ros.core.arrays import Array
from rslam_ros.core.channel.statistics import SPEED_OF_LIGHT
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import ConfigError
from rslam_ros.core.frame import Frame, Geometry
from rslam_ros.core.pose import Pose
from rslam_ros.sim.propagation import Paths, trace
from rslam_ros.sim.scene import Scene
from rslam_ros.sim.world import World

MOST_CELLS = 16_000_000
_FEWEST_POINTS = 64
# 20 dBi at 18°. A narrower beam is narrower in azimuth only.
_GAIN_TIMES_WIDTH = 100 * 18.0
_PATTERN_SAMPLES = 1 << 16
_BACK_LOBE = 0.01
# From one sweep to the next: the positioner's repeatability, and the analyser's in nepers.
_POINTING_ERROR = math.radians(0.1)
_GAIN_ERROR = 0.02
# Leakage from horn to horn: metres and dB.
_COUPLING = ((0.05, -66.0), (0.11, -78.0), (0.16, -92.0))
_TAPS, _FRACTIONS = 22, 512
_NOISE_OFFSETS = 1 << 18
# A moving radar's paths are traced anew after so many metres, and shifted in between.
_RETRACE = 0.1
# Paths below this share of the noise are left out.
_INAUDIBLE = 0.03


class Sweep(NamedTuple):
    """For each of the radar's angles: the seconds since the stamp, and the x, y and heading then."""

    times: Array
    poses: Array


class Radar:
    """A radar in a world. A result depends only on the seed, the pose and the stamp.

    With measured rows, a frame is `abs(ifft(window * response))`.
    """

    def __init__(self, world: World, config: SimulationConfig) -> None:
        self._seed = config.seed
        points = round((config.stop_frequency - config.start_frequency) * 1e3 / config.frequency_step) + 1
        if points < _FEWEST_POINTS:
            raise ConfigError(
                f"{config.start_frequency:g} to {config.stop_frequency:g} GHz in steps of "
                f"{config.frequency_step:g} MHz is fewer than {_FEWEST_POINTS} frequencies"
            )
        step = config.steering_step or config.beam_width * 5 / 9
        sweeps, step = _steering(config.span, step)
        between = max(1, round(step)) if config.interpolate else 1
        rows = sweeps * between if config.span == 360 else (sweeps - 1) * between + 1
        if rows * points > MOST_CELLS:
            raise ConfigError(f"a frame of {rows} × {points} is over the limit of {MOST_CELLS:,} cells")
        first = -180.0 if config.span == 360 else -step * (sweeps - 1) / 2
        self.angles = np.radians(first + step * np.arange(sweeps))
        self.frequencies = config.start_frequency * 1e9 + config.frequency_step * 1e6 * np.arange(points)
        self.window = 1 - np.cos(math.tau * np.arange(points) / points)
        self._bin = SPEED_OF_LIGHT / (2 * points * config.frequency_step * 1e6)
        self.geometry = Geometry(
            rows, points, math.radians(first), math.radians(step / between), 0.0, self._bin * (points - 1)
        )
        self._wavelength = SPEED_OF_LIGHT / (self.frequencies[0] + config.frequency_step * 1e6 * points / 2)
        self._mirror_gain = _GAIN_TIMES_WIDTH / config.beam_width * self._wavelength / (8 * math.pi)
        self._pattern = _pattern(config.beam_width)
        self._interpolation = _interpolation(sweeps, rows, between) if between > 1 else None
        self._scene = Scene(world)
        self._noise_rms = 10 ** (config.noise / 20)
        # Drawing a frame's noise costs more than the rest together, so two stretches of a pool are added.
        # The window raises the noise's power by 1.5.
        pool = np.random.default_rng([config.seed, 5]).standard_normal(
            2 * (sweeps * points + _NOISE_OFFSETS), np.float32
        )
        self._noise = (pool * np.float32(self._noise_rms / math.sqrt(4 * 1.5))).view(np.complex64)

    def frame(self, pose: Pose, stamp: float, sweep: Sweep | None = None) -> Frame:
        """float32 magnitudes, as shares of the sent wave. Without a `sweep`, the radar stands at `pose`."""
        taps = self._impulse_responses(pose, stamp, sweep)
        # The Hann window, applied in delay.
        windowed = taps + taps
        windowed[1:] -= taps[:-1]
        windowed[:-1] -= taps[1:]
        windowed[[0, -1]] -= taps[[-1, 0]]
        values = np.multiply(np.abs(windowed).T, np.float32(0.5), order="C")
        if self._interpolation is not None:
            values = self._interpolation @ values
        geometry = self.geometry
        if sweep is not None and len(sweep.times) > 1:
            step = (sweep.times[1] - sweep.times[0]) * geometry.angle_step / (self.angles[1] - self.angles[0])
            geometry = replace(geometry, row_time_first=sweep.times[0], row_time_step=step)
        return Frame(values, geometry, stamp)

    def response(self, pose: Pose, stamp: float, sweep: Sweep | None = None) -> Array:
        """The complex S21 that the analyser reads: a row for each of `angles`, at `frequencies`."""
        response: Array = fft.fft(self._impulse_responses(pose, stamp, sweep).T.astype(complex), axis=1)
        return response

    def _impulse_responses(self, pose: Pose, stamp: float, sweep: Sweep | None) -> Array:
        """The inverse transform of the unwindowed responses, as bins × sweeps."""
        random = np.random.default_rng([self._seed, round(stamp * 1e6) % 2**64])
        headings = pose.heading if sweep is None else sweep.poses[:, 2]
        steering = headings + self.angles + random.normal(0, _POINTING_ERROR, len(self.angles))
        levels = np.exp(random.normal(0, _GAIN_ERROR, len(self.angles))).astype(np.float32)
        if sweep is None:
            paths = self._audible(self._trace(complex(pose.x, pose.y), stamp), pose.heading)
            taps = self._taps(paths, self._gains(paths, steering) * levels)
        else:
            taps = np.hstack(list(self._moving_taps(stamp, sweep, steering, levels)))
        for offset in random.choice(_NOISE_OFFSETS, 2, replace=False):
            taps += self._noise[offset : offset + taps.size].reshape(taps.shape)
        return taps

    def _trace(self, place: complex, stamp: float) -> Paths:
        return trace(self._scene, place, stamp, self._bin * (len(self.frequencies) - _TAPS), self._wavelength)

    def _moving_taps(self, stamp: float, sweep: Sweep, steering: Array, levels: Array) -> Iterator[Array]:
        places = sweep.poses[:, 0] + 1j * sweep.poses[:, 1]
        traces = min(int(abs(np.diff(places)).sum() / _RETRACE) + 1, len(places))
        for rows in np.array_split(np.arange(len(places)), traces):
            middle = rows[len(rows) // 2]
            paths = self._trace(complex(places[middle]), stamp + sweep.times[middle])
            heard = abs(paths.amplitude[:, None]) * self._gains(paths, steering[rows]) * self._mirror_gain
            for row, level in zip(rows, heard.T, strict=True):
                own = paths.chosen(level > _INAUDIBLE * self._noise_rms).shifted(places[row] - places[middle])
                yield self._taps(own, self._gains(own, steering[row : row + 1]) * levels[row])

    def _gains(self, paths: Paths, steering: Array) -> Array:
        gains: Array = self._gain(paths.departure, steering) * self._gain(paths.arrival, steering)
        return gains

    def _taps(self, paths: Paths, gains: Array) -> Array:
        """Without noise. `gains` has a row for each path and a column for each sweep."""
        points, sweeps = len(self.frequencies), gains.shape[1]
        leak_range, leak_level = np.array(_COUPLING).T
        ranges = np.concatenate([paths.range, leak_range])
        amplitude = np.concatenate([paths.amplitude * self._mirror_gain, 10 ** (leak_level / 20)])
        gains = np.vstack([gains, np.ones((len(leak_range), sweeps), np.float32)])
        nearest, fraction = np.divmod(np.rint(ranges / self._bin * _FRACTIONS).astype(np.int64), _FRACTIONS)
        # The band's middle lies half way up the transform, which flips the sign of every other bin.
        phase = (math.tau * ((nearest / 2 - 2 * ranges / self._wavelength) % 1)).astype(np.float32)
        weights = gains * (amplitude.astype(np.complex64) * (np.cos(phase) + 1j * np.sin(phase)))[:, None]
        bins = (nearest[:, None] + _tap_offsets()).astype(np.int32)
        bins[bins < 0] += points
        spread = sparse.csc_matrix(
            (
                _delay_filters()[fraction].ravel(),
                np.minimum(bins, points - 1).ravel(),
                np.arange(len(ranges) + 1) * _TAPS,
            ),
            (points, len(ranges)),
        )
        taps: Array = (spread @ weights.view(np.float32)).view(np.complex64)
        return taps

    def _audible(self, paths: Paths, heading: float) -> Paths:
        """Without the paths that stay 30 dB under the noise even in the nearest beam."""
        outside = np.maximum(
            abs((paths.departure - heading + math.pi) % math.tau - math.pi) - self.angles[-1], 0
        )
        envelope = self._pattern[1][(outside * (_PATTERN_SAMPLES / math.tau)).astype(int)]
        keep = abs(paths.amplitude) * envelope**2 * self._mirror_gain > _INAUDIBLE * self._noise_rms
        keep |= paths.departure != paths.arrival
        return paths.chosen(keep)

    def _gain(self, bearings: Array, steering: Array) -> Array:
        """One antenna's field towards each bearing, for each sweep."""
        bearings, steering = (
            np.rint(angles * (_PATTERN_SAMPLES / math.tau)).astype(int) for angles in (bearings, steering)
        )
        gains: Array = self._pattern[0].take((bearings[:, None] - steering) & (_PATTERN_SAMPLES - 1))
        return gains


def _steering(span: float, step: float) -> tuple[int, float]:
    """The number of sweeps and their step, which is adjusted to divide a full circle."""
    if step > span:
        raise ConfigError(f"a steering step of {step:g}° does not fit in a span of {span:g}°")
    if span == 360:
        return round(span / step), span / round(span / step)
    return int(span / step + 1e-6) + 1, step


def _interpolation(sweeps: int, rows: int, between: int) -> sparse.csr_matrix:
    below, part = np.divmod(np.arange(rows), between)
    weights = np.concatenate([1 - part / between, part / between]).astype(np.float32)
    return sparse.csr_matrix(
        (weights, (np.tile(np.arange(rows), 2), np.concatenate([below, (below + 1) % sweeps]))),
        (rows, sweeps),
    )


@lru_cache(maxsize=4)
def _pattern(beam_width: float) -> tuple[Array, Array]:
    """A horn's field around the circle, and the most that it reaches from each angle on.

    The aperture is lit as a cosine on a pedestal, which puts the first side lobe 18 dB down.
    """

    def field(u: Array) -> Array:
        lobes: Array = (0.45 * np.sinc(u) + 0.275 * (np.sinc(u - 0.5) + np.sinc(u + 0.5))) / (
            0.45 + 1.1 / math.pi
        )
        return lobes

    main_lobe = np.linspace(1, 0, 1000)
    half_power = np.interp(math.sqrt(0.5), field(main_lobe), main_lobe)
    angle = abs(np.fft.fftfreq(_PATTERN_SAMPLES)) * math.tau
    pattern = np.hypot(field(half_power * angle / math.radians(beam_width / 2)), _BACK_LOBE * beam_width / 18)
    pattern = (pattern / pattern[0]).astype(np.float32)
    return pattern, np.maximum.accumulate(pattern[_PATTERN_SAMPLES // 2 :: -1])[::-1]


def _tap_offsets() -> Array:
    return np.arange(_TAPS) - _TAPS // 2 + 1


@lru_cache(maxsize=1)
def _delay_filters() -> Array:
    """For each fraction of a bin, the short filter that is nearest a pure delay once windowed."""
    frequency = np.linspace(-0.5, 0.5, 257)[:, None]
    window = np.cos(math.pi * frequency) ** 2
    basis, wanted = (
        window * np.exp(-1j * math.tau * frequency * delays)
        for delays in (_tap_offsets(), np.arange(_FRACTIONS) / _FRACTIONS)
    )
    filters: Array = np.linalg.lstsq(basis, wanted, rcond=None)[0].real.T * (-1.0) ** _tap_offsets()
    return np.ascontiguousarray(filters, np.float32)
