# Both `make demo` and `make test` create .venv when needed. With ROS 2 sourced it uses that ROS; else the wheels.

VENV := .venv
BIN := $(VENV)/bin
OUT ?= out/demo

ifdef ROS_DISTRO
PYTHON ?= python3
VENV_FLAGS := --system-site-packages
# ROS's messages were compiled against the system's numpy.
KEEP := numpy==$$($(PYTHON) -c "import numpy; print(numpy.__version__)")
DEMO_EXTRAS := bags
else
# The ROS wheels exist for these versions only.
HAS_WHEELS := import sys; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 13))
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c "$(HAS_WHEELS)" 2>/dev/null && echo $$name && break; done)
DEMO_EXTRAS := ros,bags
endif

# Left over from a parent that ran on the ROS wheels, it would keep .venv's Python from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

.PHONY: demo test lint

demo: $(VENV)/demo.installed
	$(BIN)/rslam demo --out "$(OUT)"

test: lint
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

lint: $(VENV)/test.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Source ROS 2, or install Python 3.11, 3.12 or 3.13 for the ROS wheels."; exit 1; }
	$(PYTHON) -m venv $(VENV_FLAGS) $(VENV)

$(VENV)/demo.installed: setup.py | $(BIN)/pip
	$(BIN)/python -m pip install --editable ".[$(DEMO_EXTRAS)]" $(KEEP)
	@touch $@

$(VENV)/test.installed: setup.py | $(BIN)/pip
	$(BIN)/python -m pip install --editable ".[$(DEMO_EXTRAS),lab,dev]" $(KEEP)
	@touch $@ $(VENV)/demo.installed
