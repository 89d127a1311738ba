"""Paths, worlds and the `simulate` command."""

import math

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from rslam_ros.cli.main import main
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.errors import InputError
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.io.results.nav2 import write_map
from rslam_ros.io.results.tum import read_tum, write_tum
from rslam_ros.sim.paths import oval
from rslam_ros.sim.rooms import laboratory
from rslam_ros.sim.scene import Scene
from rslam_ros.sim.simulation import Simulation
from rslam_ros.sim.world import Body, Wall, World
from rslam_ros.sim.world_file import read_world

WORLD = """
walls:
  - points: [[-2, -2], [4, -2], [4, 3]]
    roughness: 0.5
  - {points: [[0, 3], [1, 3]], reflectivity: 0.9}
objects:
  - {at: [2, 1], radius: 5e-2, leaves: 4}
  - {route: [[0, 1, 1], [2, 3, 1]], cross_section: 0.01}
"""


def clearance(simulation):
    """The path's least distance from a wall or a body."""
    places, walls, objects = simulation.truth[:, 1:3] @ (1, 1j), simulation.walls, simulation.objects
    start, span = walls[:, :2] @ (1, 1j), (walls[:, 2:] - walls[:, :2]) @ (1, 1j)
    shares = (places[:, None] - start) / span
    to_walls = abs((shares - np.clip(shares.real, 0, 1)) * span)
    return min(to_walls.min(), (abs(places[:, None] - objects[:, :2] @ (1, 1j)) - objects[:, 2]).min())


@pytest.mark.parametrize(("scenario", "end"), [("A", (2, 0, 0)), ("B", (0, 2, 0))])
def test_the_lines_look_ahead_and_sideways(scenario, end):
    truth = Simulation(SimulationConfig(scenario=scenario)).truth
    np.testing.assert_allclose(truth, np.linspace((0, 0, 0, 0), (8, *end), 9), atol=1e-12)


def test_the_oval_is_the_published_one():
    path = oval()
    steps = np.hypot(*np.diff(path[:, 1:3], axis=0).T)
    assert len(path) == 46
    assert np.ptp(path[:, 1:3], axis=0) == pytest.approx([5, 3])
    assert np.all(np.isclose(steps, 0.4) | ((steps > 0.23) & (steps < 0.27)))


def test_laps_never_repeat_a_pose_and_never_jump():
    path = oval(5)
    assert pdist(path[:, 1:3]).min() > 0.01
    assert np.hypot(*np.diff(path[:, 1:3], axis=0).T).max() < 0.42


@pytest.mark.parametrize("scenario", ["A", "C"])
def test_laboratories_differ_by_seed_and_leave_the_path_free(scenario):
    assert laboratory(1) == laboratory(1) != laboratory(2)
    for seed in range(5):
        assert clearance(Simulation(SimulationConfig(scenario=scenario, seed=seed))) > 0.4


def test_a_world_file_is_read(tmp_path):
    (tmp_path / "world.yaml").write_text(WORLD)
    assert read_world(tmp_path / "world.yaml", 7, 0.2) == World(
        (Wall((-2, -2), (4, -2), 0.5), Wall((4, -2), (4, 3), 0.5), Wall((0, 3), (1, 3), 0.2, 0.9)),
        (Body(2, 1, 0.05, leaves=4), Body(1, 1, cross_section=0.01, route=((0, 1, 1), (2, 3, 1)))),
        7,
    )


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("walls", "wals", "no key 'wals'"),
        ("0.5", "5", "wall 1: roughness must be between 0 and 1"),
        ("[4, 3]", "[4]", r"wall 1: points needs \[x, y\]"),
        ("[2, 1]", "[2, .nan]", "object 1: at must be a number"),
        ("radius: 5e-2, ", "", "object 1 needs a `radius`"),
        ("[2, 3, 1]", "[0, 3, 1]", "times must rise"),
        ("[4, 3]", "[4, 3e6]", "m of wall, over the limit"),
        (WORLD, "", "needs `walls` or `objects`"),
    ],
)
def test_a_bad_world_file_is_refused_with_its_cause(tmp_path, old, new, cause):
    (tmp_path / "world.yaml").write_text(WORLD.replace(old, new))
    with pytest.raises(InputError, match=cause):
        Simulation(SimulationConfig(world=str(tmp_path / "world.yaml")))


@pytest.mark.parametrize("degrees", [0, 7, 30])
def test_a_nav2_map_gives_straight_walls_and_poles(tmp_path, degrees):
    cells = np.zeros((200, 200), np.float32)
    cv2.polylines(
        cells, [np.rint(cv2.boxPoints(((100, 100), (120, 80), degrees))).astype(np.int32)], True, 1, 2
    )
    cells[110:112, 120:122] = 1
    write_map(tmp_path / "map.yaml", OccupancyMap(cells, 0.05, (-5, -5)))
    world = read_world(tmp_path / "map.yaml", 0, 0.3)
    spans = [complex(*wall.end) - complex(*wall.start) for wall in world.walls]
    long = np.array([span for span in spans if abs(span) > 0.2])
    assert sorted(abs(long)) == pytest.approx([4] * 4 + [6] * 4, abs=0.25)
    assert abs(np.angle((long / np.exp(1j * math.radians(degrees))) ** 4) / 4).max() < 0.012
    assert [(body.x, body.y) for body in world.bodies] == [pytest.approx((1.05, 0.55))]


def test_the_office_floor_leaves_its_path_free(evaluation_data):
    stem = evaluation_data / "floorplan" / "freiburg-079"
    simulation = Simulation(SimulationConfig(world=f"{stem}.yaml", scenario=f"{stem}.tum"))
    assert len(simulation) == 4791
    simulation.path = simulation.path[::5]
    assert clearance(simulation) > 0.1


def test_simulate_writes_frames_and_truth(tmp_path):
    (tmp_path / "world.yaml").write_text(WORLD)
    write_tum(tmp_path / "path.tum", np.array([(5, 1, 0, math.pi / 2), (5.5, 1, 0.5, math.pi / 2)]))
    files = {"world": str(tmp_path / "world.yaml"), "scenario": str(tmp_path / "path.tum")}
    flags = [f"--{name}={path}" for name, path in files.items()]
    assert main(["simulate", "--out", str(tmp_path), "--beam-width", "9", *flags]) == 0
    expected = [frame.values for frame in Simulation(SimulationConfig(beam_width=9, **files))]
    with np.load(tmp_path / "frames.npz") as saved:
        assert np.array_equal(saved["frames"], expected)
        assert saved["stamps"].tolist() == [5, 5.5]
    np.testing.assert_allclose(read_tum(tmp_path / "truth.tum"), [(5, 0, 0, 0), (5.5, 0.5, 0, 0)], atol=1e-6)
    assert np.loadtxt(tmp_path / "walls.csv", delimiter=",", skiprows=1)[0].tolist() == [-2, 3, -2, -3]


@pytest.mark.parametrize("flags", [["--scenario", "D"], ["--beam-width", "0"], ["--scenario=A", "--laps=2"]])
def test_simulate_refuses_bad_flags_in_one_line(tmp_path, capsys, flags):
    assert main(["simulate", "--out", str(tmp_path), *flags]) == 1
    assert capsys.readouterr().err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_a_seed_gives_the_same_wall_texture_on_every_machine():
    # These walls are a whole number of grains long, so the last bit of their lengths decides.
    counts = [Scene(laboratory(seed)).grain_count[:4].tolist() for seed in (0, 2)]
    assert counts == [[2550, 2150, 2550, 2150], [2549, 2149, 2549, 2149]]
