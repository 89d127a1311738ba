"""Runs the published study on the simulator, and gathers its files."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from rslam_ros.cli.console import progress
from rslam_ros.core.channel.paths import sound_channel
from rslam_ros.core.config import Config
from rslam_ros.core.config.schema import updated
from rslam_ros.core.config.simulation import SimulationConfig
from rslam_ros.core.pipeline import Pipeline
from rslam_ros.io.config import load_config, resource_folder
from rslam_ros.report import figures
from rslam_ros.report.masks import masks_figure
from rslam_ros.report.metrics import trajectory_errors
from rslam_ros.report.spreads import distribution_files, spreads_of
from rslam_ros.report.study import MAPPED_ROOMS, METHODS, PUBLISHED_BEAM, SCENARIOS, Study, Trial, study_texts
from rslam_ros.report.study_figures import beams_figure, maps_figure
from rslam_ros.sim.simulation import Simulation


def reproduce(study: Study) -> dict[str, str | Figure]:
    """Fill in an empty study, and return its files by name."""
    paper = load_config([resource_folder("config") / "paper.yaml"])
    plan = [SimulationConfig(name, seed=seed) for name in SCENARIOS for seed in range(study.seeds)]
    plan += [
        SimulationConfig(study.beam_scenario, seed=seed, beam_width=width)
        for width in study.beam_widths
        for seed in range(study.seeds)
        if width != PUBLISHED_BEAM
    ]
    lengths = {name: len(Simulation(SimulationConfig(name))) for name in SCENARIOS}
    steps = (step for settings in plan for step in _try_methods(study, settings, paper))
    for _ in progress(steps, sum(lengths[settings.scenario] for settings in plan), "simulating"):
        pass

    frame = Simulation(plan[0]).image(0)
    masks = masks_figure(
        "Ghost-effect mitigation", "Simulated: the first position of scenario A", frame, paper.preprocess
    )
    spreads = {scenario: np.array(rows) for scenario, rows in study.spreads.items()}
    rooms = figures.counted(study.seeds, "room")
    return {
        **study_texts(study),
        "maps": maps_figure(study),
        "gem": masks,
        **distribution_files("Spreads by scenario", f"Simulated: every position in {rooms}", spreads),
        "beams": beams_figure(study),
    }


def _try_methods(study: Study, settings: SimulationConfig, paper: Config) -> Iterator[None]:
    """All methods see each frame as it is made, since a narrow beam's recording would fill the memory."""
    simulation = Simulation(settings)
    pipelines = {
        method: Pipeline(Config() if method == "auto" else updated(paper, {"method": method}))
        for method in METHODS
    }
    for frame in map(simulation.image, range(len(simulation))):
        for pipeline in pipelines.values():
            pipeline.process(frame)
        if settings.beam_width == PUBLISHED_BEAM:
            spreads = spreads_of(sound_channel(frame, paper.preprocess))
            study.spreads.setdefault(settings.scenario, []).append(spreads)
        yield None
    for method, pipeline in pipelines.items():
        pipeline.finish()
        trajectory = pipeline.tracker.trajectory()
        errors = trajectory_errors(trajectory, simulation.truth)
        mapper = pipeline.mapper if settings.seed < MAPPED_ROOMS else None
        which = settings.beam_width, settings.scenario, settings.seed, method
        study.trials.append(Trial(*which, trajectory, errors, simulation.walls, mapper))
