"""The paths by which a wave comes back to the radar: direct, by way of a wall, and twice over."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erf

from rslam_ros.core.arrays import Array
from rslam_ros.sim.scene import GRAIN_SPACING, Scene, cross, ragged_range
from rslam_ros.sim.view import RAYS, View, unobstructed

_NEAREST = 0.05
_ELEVATION_BEAM = math.radians(18)
# The height that the two beams light together, for each metre of range.
_LIT_HEIGHT = _ELEVATION_BEAM / math.sqrt(2)
# What the radar's own front sends out again.
_RADAR_REFLECTIVITY = 0.2
# A wall narrower than this, as the radar sees it, mirrors too little to trace.
_NARROWEST_MIRROR = math.radians(6)


class Paths(NamedTuple):
    """Half the length, the world directions out and back, and the complex amplitude before the antennas.

    A perfect mirror at 1 m has the amplitude 1.
    """

    range: Array
    departure: Array
    arrival: Array
    amplitude: Array
    # Of the wavefront that comes back: 0 from a plane, and one over the distance from a point.
    curvature: Array
    # How often the wave goes out and back.
    trips: Array

    def shifted(self, offset: complex) -> Paths:
        """For a radar that has moved a few centimetres. What it sees, and how strongly, stays the same."""
        growth, legs = np.zeros(len(self.range)), []
        for direction in (self.departure, self.arrival):
            along = offset * np.exp(-1j * direction)
            towards = 1 - self.curvature * along
            growth += (self.curvature * abs(offset) ** 2 - 2 * along.real) / (1 + abs(towards))
            legs.append(direction + np.angle(towards))
        return self._replace(range=self.range + self.trips * growth / 2, departure=legs[0], arrival=legs[1])

    def chosen(self, keep: Array) -> Paths:
        return Paths(*(column[keep] for column in self))


def _straight(points: Array, amplitude: Array, plane: bool = False) -> Paths:
    bearing, distance = np.angle(points), abs(points)
    curvature = (not plane) / np.maximum(distance, _NEAREST)
    return Paths(distance, bearing, bearing, amplitude, curvature, np.ones(len(points)))


def _joined(*parts: Paths) -> Paths:
    return Paths(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def trace(scene: Scene, place: complex, stamp: float, reach: float, wavelength: float) -> Paths:
    """Every path shorter than `reach`, for a radar at `place`."""
    tracer = _Tracer(scene, place, stamp, reach, wavelength)
    strong = _joined(tracer.flashes(), tracer.corners(), tracer.bodies())
    twice = strong._replace(
        range=2 * strong.range,
        amplitude=_RADAR_REFLECTIVITY * strong.amplitude**2 * strong.range / 2,
        trips=2 * strong.trips,
    )
    paths = _joined(strong, twice, tracer.edges(), tracer.grains(), tracer.ghosts())
    within = (paths.range > _NEAREST) & (paths.range < reach)
    return paths.chosen(within)


class _Tracer:
    """The scene within reach, with the radar at the origin."""

    def __init__(self, scene: Scene, place: complex, stamp: float, reach: float, wavelength: float) -> None:
        self.scene, self.place, self.reach, self.wavelength = scene, place, reach, wavelength
        seen_from_wall = (place - scene.start) * scene.along.conj()
        distance = abs(seen_from_wall - np.clip(seen_from_wall.real, 0, scene.length))
        self.walls = np.flatnonzero(distance < reach)
        self.start, self.along = scene.start[self.walls] - place, scene.along[self.walls]
        self.length, self.mirror = scene.length[self.walls], scene.mirror[self.walls]
        self.end = self.start + self.along * self.length

        body, centre = scene.bodies_at(stamp)
        centre = centre - place
        near = (abs(centre) < reach) & (abs(centre) > scene.radius[body] + _NEAREST)
        self.body, self.centre = body[near], centre[near]
        self.radius = scene.radius[self.body]
        solid = self.radius > 0
        across = (1j * self.centre / abs(self.centre) * self.radius)[solid]
        self.view = View(
            np.concatenate([self.start, self.centre[solid] - across]),
            np.concatenate([self.end, self.centre[solid] + across]),
        )
        on_wall = (self.view.owner >= 0) & (self.view.owner < len(self.walls))
        self.lit_wall, self.lit_point = self.view.owner[on_wall], self.view.hit[on_wall]

    def flashes(self) -> Paths:
        """Each wall's mirror echo, from the foot of the perpendicular."""
        foot, amplitude = self._flash(self.start, self.along, self.length)
        seen = (amplitude > 0) & self.view.sees(foot)
        return _straight(foot[seen], -(amplitude * self.mirror)[seen], plane=True)

    def corners(self) -> Paths:
        corner = self.scene.corner - self.place
        first, second = ((-corner * arm.conj()).real for arm in self.scene.corner_arms)
        seen = np.flatnonzero((first > _NEAREST) & (second > _NEAREST))
        seen = seen[self.view.sees(corner[seen])]
        aperture = 2 * first[seen] * second[seen] / abs(corner[seen]) ** 2
        return _straight(corner[seen], self.scene.corner_amplitude[seen] * aperture / abs(corner[seen]))

    def edges(self) -> Paths:
        edge = self.scene.edge - self.place
        seen = (abs(edge) > _NEAREST) & self.view.sees(edge)
        return _straight(edge[seen], self.scene.edge_amplitude[seen] / abs(edge[seen]) ** 2)

    def bodies(self) -> Paths:
        seen = np.flatnonzero(self.view.sees(self.centre))
        return self._body_echoes(seen, self.centre[seen])[0]

    def grains(self) -> Paths:
        """The diffuse return of the lit stretches of wall."""
        scene, wall = self.scene, self.lit_wall
        place = ((self.lit_point - self.start[wall]) * self.along[wall].conj()).real
        low, high = np.full(len(self.walls), np.inf), np.full(len(self.walls), -np.inf)
        margin = abs(self.lit_point) * math.tau / RAYS
        np.minimum.at(low, wall, place - margin)
        np.maximum.at(high, wall, place + margin)
        count = scene.grain_count[self.walls]
        first, last = (np.clip(end / GRAIN_SPACING, 0, count).astype(int) for end in (low, high))
        wall, grain = ragged_range(scene.first_grain[self.walls] + first, np.maximum(last - first, 0))
        points = scene.grain[grain] - self.place
        lit = self.view.owner_towards(points) == wall
        points, distance = points[lit], np.maximum(abs(points[lit]), _NEAREST)
        facing = abs(cross(self.start, self.along))[wall[lit]] / distance
        return _straight(
            points,
            scene.grain_amplitude[grain[lit]] * (facing * np.sqrt(_LIT_HEIGHT * distance) / distance**2),
        )

    def ghosts(self) -> Paths:
        """Bodies and walls as a wall mirrors them, on both legs of the trip or on one."""
        rays = np.bincount(self.lit_wall, minlength=len(self.walls))
        mirrors = np.flatnonzero(rays * math.tau / RAYS > _NARROWEST_MIRROR)[:, None]

        images = self._mirrored(self.centre, mirrors)
        mirror, body, image = self._seen_in_mirror(mirrors, images, np.ones(images.shape, bool))
        # A body answers the radar's image as it would the radar.
        both, source = self._body_echoes(body, self.centre[body] - self._mirrored(np.zeros(1), mirror))
        both = _straight(image[source], both.amplitude)._replace(range=both.range)
        reflection = -self.mirror[mirror][source]
        # Out by the wall and straight back, or the reverse; the body scatters into the angle between.
        centre = self.centre[body][source]
        direct = np.hypot(abs(centre) - self.radius[body][source], self.scene.height[self.body[body]][source])
        amplitude = 2 * both.amplitude * reflection * both.range / direct * self.view.sees(centre)
        one = both._replace(range=(both.range + direct) / 2, arrival=np.angle(centre), amplitude=amplitude)

        start = self._mirrored(self.start, mirrors)
        foot, strength = self._flash(start, self.along[mirrors] ** 2 * self.along.conj(), self.length)
        mirror, wall, image = self._seen_in_mirror(mirrors, foot, strength > 0)
        strength = strength[np.searchsorted(mirrors[:, 0], mirror), wall]
        walls = _straight(image, -strength * self.mirror[wall] * self.mirror[mirror] ** 2, plane=True)
        return _joined(both._replace(amplitude=both.amplitude * reflection**2), one, walls)

    def _flash(self, start: Array, along: Array, length: Array) -> tuple[Array, Array]:
        """A perfect mirror's foot and amplitude, which fades as the Fresnel zone slides off an end."""
        place = -(start * along.conj()).real
        foot = start + along * place
        distance = np.maximum(abs(foot), _NEAREST)
        zone = np.sqrt(self.wavelength * distance / 2)
        near = (place > -2 * zone) & (place < length + 2 * zone) & (abs(foot) > _NEAREST)
        share = np.zeros(foot.shape)
        share[near] = (erf((place / zone)[near]) + erf(((length - place) / zone)[near])) / 2
        return foot, share / distance

    def _body_echoes(self, body: Array, centre: Array) -> tuple[Paths, Array]:
        """Cylinders' and glints' echoes with the bodies at `centre`, and each echo's index in `body`."""
        scene, index, radius = self.scene, self.body[body], self.radius[body]
        distance = np.maximum(abs(centre) - radius, _NEAREST)
        cylinder = -scene.body_reflectivity[index] * np.sqrt(radius / abs(centre)) / distance
        aspect = np.angle(-centre * np.exp(-1j * scene.facing[index])) / scene.lobe[index]
        elevation = np.arctan2(scene.height[index], distance) / (_ELEVATION_BEAM / 2)
        glint = 0.5 ** (aspect**2 / 2 + elevation**2) / distance**2
        amplitude = np.column_stack([cylinder, scene.glint_amplitude[index] * glint[:, None]])
        points = np.column_stack([centre, centre[:, None] + scene.glint_offset[index]])
        source, part = np.nonzero(amplitude)
        points, height = points[source, part], scene.height[index][source] * (part > 0)
        paths = _straight(points, amplitude[source, part])
        return paths._replace(range=np.hypot(paths.range - radius[source], height)), source

    def _mirrored(self, points: Array, walls: Array) -> Array:
        images: Array = self.start[walls] + self.along[walls] ** 2 * (points - self.start[walls]).conj()
        return images

    def _seen_in_mirror(self, mirrors: Array, images: Array, wanted: Array) -> tuple[Array, Array, Array]:
        """Of `images[mirror, thing]`, those that a ray can reach: the wall, the thing and the image."""
        row, thing = np.nonzero(wanted & (abs(images) < self.reach))
        mirror, image = mirrors[row, 0], images[row, thing]
        through = self.view.owner_towards(image) == mirror
        mirror, thing, image = mirror[through], thing[through], image[through]
        share = cross(self.start[mirror], self.along[mirror]) / cross(image, self.along[mirror])
        beyond = (1 - share) * abs(image) > _NEAREST
        mirror, thing, image, share = mirror[beyond], thing[beyond], image[beyond], share[beyond]
        clear = unobstructed(image * share, self._mirrored(image, mirror), self.start, self.end)
        return mirror[clear], thing[clear], image[clear]
