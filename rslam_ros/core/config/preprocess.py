"""Thresholds of GEM, NM and the scan vector."""

from dataclasses import dataclass

from rslam_ros.core.config.schema import setting


@dataclass(frozen=True)
class PreprocessConfig:
    min_range: float = setting(
        0.0,
        "Nearer cells are antenna coupling; in metres, and 0 derives it from the frame.",
        0,
        1e4,
        live=True,
    )
    eta_cl: float = setting(0.4, "GEM: the share of a column's maximum that a cell needs.", 0, 1, live=True)
    eta_cf: float = setting(
        0.0, "NM: the share of the frame's maximum that a cell needs; 0 sets it by CFAR.", 0, 1, live=True
    )
    false_alarm_rate: float = setting(
        1e-5, "CFAR: the chance that a cell of noise passes NM.", 1e-15, 0.5, live=True
    )
    eta_sv: float = setting(
        0.9, "Scan vector: the share of a row's maximum that its first cell needs.", 0, 1, live=True
    )
