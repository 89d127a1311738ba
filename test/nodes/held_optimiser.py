"""The real pose node, whose optimiser makes FOLDER/began and then waits for FOLDER/go: FOLDER."""

import sys
import time
from pathlib import Path

from rslam_ros.core.graph import optimiser
from rslam_ros.nodes.pose import main

folder, solve = Path(sys.argv[1]), optimiser.optimise


def held(*arguments, **options):
    (folder / "began").touch()
    while not (folder / "go").exists():
        time.sleep(0.01)
    return solve(*arguments, **options)


optimiser.optimise = held
raise SystemExit(main())
