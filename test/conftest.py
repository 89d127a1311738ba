import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def evaluation_data():
    folder = os.environ.get("RSLAM_DATA", "")
    if not folder or not Path(folder).is_dir():
        pytest.skip("RSLAM_DATA does not name the folder of evaluation data")
    return Path(folder)
