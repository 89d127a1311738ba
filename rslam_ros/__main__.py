"""`python -m rslam_ros` is the `rslam` command."""

import sys

from rslam_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
