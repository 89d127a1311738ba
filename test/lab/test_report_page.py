import base64
import hashlib
import html
import json
import math
import os
import re
import shutil
import subprocess
from dataclasses import asdict, replace
from html.parser import HTMLParser

import cv2
import numpy as np
import pytest
from path_frames import frame_of
from report_files import embedded_data

from rslam_ros.core.config import Config, PreprocessConfig
from rslam_ros.core.config.schema import describe, updated
from rslam_ros.core.frontends.registry import preprocess
from rslam_ros.core.mapping.occupancy import OccupancyMap
from rslam_ros.core.mount import Mount
from rslam_ros.core.pose import Pose
from rslam_ros.report.maps import map_picture
from rslam_ros.report.metrics import trajectory_errors
from rslam_ros.report.overview import draw_overview
from rslam_ros.report.page import report_page
from rslam_ros.report.previews import ScanPreviews
from rslam_ros.report.stretches import Stretches

NAME = '</title></script><img src=x> <b>"a&b" $x^ $data 測定'
NOWHERE = OccupancyMap(np.full((1, 1), 0.5, np.float32), 0.05, (0, 0))
# Moves the slider as a user would, and leaves what the page then shows in its title.
DRIVER = """
const faults = [];
addEventListener("error", (event) => faults.push(event.message));
addEventListener("load", () => {
  const look = () => ({
    frame: document.getElementById("frame").value.trim(),
    readout: [...document.querySelectorAll("#readout dd")].map((each) => each.textContent.trim()),
    pictures: [...document.querySelectorAll("canvas")].map((each) => each.toDataURL()),
  });
  const [before, control] = [look(), document.getElementById("slider")];
  control.value = 7;
  control.dispatchEvent(new Event("input"));
  const after = look();
  const redrawn = after.pictures.map((each, at) => each !== before.pictures[at]);
  ["zoom-in", "zoom-out", "play", "play"].forEach((id) => document.getElementById(id).click());
  const overflow = document.documentElement.scrollWidth > innerWidth;
  document.title = JSON.stringify({ faults, frame: after.frame, readout: after.readout, redrawn, overflow });
});
"""


def measured(trajectory):
    return Stretches(trajectory, *np.zeros((2, len(trajectory)), bool))


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(source)
        self.data = embedded_data(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)


def room():
    probability = np.full((60, 80), 0.5, np.float32)
    probability[10:50, 20:70] = 1
    probability[11:49, 21:69] = 0
    return OccupancyMap(probability, 0.1, (-3, -2))


def line(count):
    """An estimate, and a truth that is 1 mm further left at each frame."""
    steps = np.arange(float(count))
    trajectory = np.column_stack([1.7e9 + steps / 2, steps / 10, 0 * steps, 0 * steps])
    return trajectory, trajectory + np.outer(steps, (0, 0, 0.001, 0))


@pytest.fixture(scope="module")
def observation():
    return preprocess(frame_of([(2, 30, -70)]), PreprocessConfig(eta_cf=0.01))


@pytest.fixture(scope="module")
def source(observation):
    trajectory, truth = line(12)
    views = ScanPreviews()
    for stamp in trajectory[:, 0]:
        views.add(replace(observation, stamp=stamp), Mount(Pose(heading=stamp % 6)))
    settings = asdict(updated(Config(), {"preprocess.eta_cl": 0.25}))
    summary = {"input": NAME, NAME: {NAME: NAME}, "warnings": [NAME], "settings": settings}
    summary |= {"method": "sfm", "timing": {"frame_mean_ms": 12.34}}
    measures = {
        "quality": np.column_stack([trajectory[:, 0], np.arange(12) / 20]),
        "seconds": np.column_stack([trajectory[:, 0], np.arange(12) / 500]),
    }
    errors = trajectory_errors(trajectory, truth)
    return report_page(NAME, summary, room(), measured(trajectory), errors, views=views, **measures)


def test_names_stay_text_and_nothing_is_fetched(source):
    page = Page(source)
    assert page.texts.count(NAME) >= 3
    tags = [tag for tag, _ in page.tags]
    assert tags.count("script") == 2 and "img" not in tags
    assert [each[key] for _, each in page.tags for key in ("src", "href") if key in each] == ["data:,"]
    assert not re.search(r"https?:|url\(|@import", source)


def test_a_name_that_is_no_valid_text_can_be_written():
    assert b"caf?" in report_page(os.fsdecode(b"caf\xe9"), {}, NOWHERE, measured(line(1)[0]), None).encode()


def test_timing_and_every_setting_are_listed_with_the_changes_marked(source):
    texts = Page(source).texts
    assert {name for name, _, _ in describe(Config())} | {"12.3 ms"} <= set(texts)
    assert [text for text in texts if text.startswith("Changed from")] == ["Changed from 0.4."]
    assert texts[texts.index("preprocess.eta_cl") + 1] == "0.25"


def test_each_figure_is_rounded_and_has_its_own_unit():
    errors = {"ate_m": 0.01582, "drift_percent": 0.687391, "drift_deg_per_m": 0.00839, "drift_over_m": 2.0}
    summary = {"errors": errors, "nodes": {"pose": {"frames": 1234567, "tied": True, "quality": 2 / 3}}}
    texts = Page(report_page("run", summary, NOWHERE, measured(line(1)[0]), None)).texts
    assert "ate 15.8 mm, drift 0.69%, drift 0.0084°/m, drift over 2.00 m" in texts
    assert "frames 1234567, tied true, quality 0.666667" in texts


def test_a_long_recording_gives_a_small_page_that_keeps_its_worst_moments():
    trajectory, _ = line(200_000)
    truth, quality = trajectory.copy(), np.column_stack([trajectory[:, 0], np.ones(200_000)])
    truth[123_457, 2], quality[54_322, 1] = 3, 0.01
    speckle = OccupancyMap(np.random.default_rng(0).random((2000, 2000), np.float32), 10, (0, 0))
    source = report_page(
        "long", {}, speckle, measured(trajectory), trajectory_errors(trajectory, truth), quality=quality
    )
    frames = Page(source).data["frames"]
    assert len(source) < 1_500_000
    assert frames["number"][np.argmax(frames["error"])] == 123_458
    assert frames["number"][np.argmin(frames["quality"])] == 54_323
    assert (frames["number"][0], frames["number"][-1]) == (1, 200_000)


def test_views_are_bounded_and_evenly_spread(observation):
    views = ScanPreviews()
    for stamp in range(1300):
        views.add(replace(observation, stamp=stamp), Mount(Pose()))
    assert list(views.points) == list(range(0, 1300, 8))


def test_a_view_is_in_base_link_whatever_the_mount(observation):
    views = ScanPreviews()
    mount = Mount(Pose(1, 0, math.pi / 2), upside_down=True)
    views.add(mount.upright(observation), mount)
    assert views.points[0][0] == pytest.approx((2, math.sqrt(3), 1), abs=0.02)


def test_the_map_is_cropped_upright_and_keeps_a_lone_obstacle_when_shrunk():
    probability = np.full((100, 100), 0.5, np.float32)
    probability[20:60, 10:90], probability[59, 10] = 0, 1
    picture, extent = map_picture(OccupancyMap(probability, 0.1, (-1, -2)), 0.39)
    assert extent == pytest.approx((0, 8, 0, 4))
    assert np.argwhere(picture.max(axis=2) < 255).tolist() == [[0, 0]] and picture.shape == (10, 20, 3)


def test_frames_without_a_pose_stay_on_the_slider_and_break_the_line():
    trajectory, _ = line(20)
    quality = np.column_stack([trajectory[:, 0], np.ones(20)])
    data = Page(
        report_page("", {}, room(), measured(trajectory[np.r_[2:8, 15:20]]), None, quality=quality)
    ).data
    assert [x is None for x in data["frames"]["x"]] == [True] * 2 + [False] * 6 + [True] * 7 + [False] * 5
    assert data["breaks"] == [15]


@pytest.mark.parametrize("count", [0, 1])
def test_next_to_nothing_still_gives_a_page_and_a_picture(count):
    trajectory, _ = line(count)
    assert Page(report_page("", {}, NOWHERE, measured(trajectory), None)).data["count"] == count
    assert draw_overview("", "", NOWHERE, measured(trajectory), None, None).startswith(b"\x89PNG")


def test_the_overview_draws_the_map_the_estimate_and_the_truth(observation):
    trajectory, truth = line(12)
    views = ScanPreviews()
    views.add(observation, Mount(Pose()))
    errors = trajectory_errors(trajectory, truth * (1, 1, 100, 1))
    content = draw_overview(NAME, "sfm", room(), measured(trajectory), errors, trajectory[:, :2], views=views)
    blue, _, red = cv2.imdecode(np.frombuffer(content, np.uint8), 1)[160:780, 95:930].astype(int).T
    wall, estimate, true = np.nonzero(blue < 60), np.nonzero(blue - red > 150), np.nonzero(red - blue > 150)
    assert np.ptp(wall[0]) / np.ptp(wall[1]) == pytest.approx(5 / 4, rel=0.01)
    assert np.ptp(estimate[0]) / np.ptp(wall[0]) == pytest.approx(1.1 / 5, abs=0.02)
    assert true[1].mean() < estimate[1].mean()


def test_the_slider_works_in_a_browser(source, tmp_path):
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if browser is None or "/snap/" in browser:
        pytest.skip("no Chromium that can open a temporary file is on PATH")
    allowed = base64.b64encode(hashlib.sha256(DRIVER.encode()).digest()).decode()
    driven = source.replace("script-src ", f"script-src 'sha256-{allowed}' ", 1)
    (tmp_path / "report.html").write_text(
        driven.replace("<body>", f"<body><script>{DRIVER}</script>"), "utf-8"
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-sync"
    flags += " disable-component-update window-size=500,800 dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    command = [browser, *("--" + flag for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run([*command, (tmp_path / "report.html").as_uri()], capture_output=True, timeout=300)
    assert json.loads(html.unescape(re.search("<title>(.*?)</title>", shown.stdout.decode())[1])) == {
        "faults": [],
        "frame": "8 / 12",
        "readout": ["3.50 s", "0.700 m", "0.000 m", "0.00°", "7.00 mm", "0.00°", "0.35", "14.0 ms"],
        "redrawn": [True] * 6,
        "overflow": False,
    }
