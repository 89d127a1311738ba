name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, lyrical]
    container:
      image: ros:${{ matrix.distribution }}-ros-base
      # Fast DDS passes large frames through shared memory, of which a container has only 64 MB.
      options: --shm-size=1g
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/rslam_ros
      - name: Install the dependencies
        run: |
          apt-get update
          rosdep update --rosdistro ${{ matrix.distribution }}
          rosdep install --from-paths src --ignore-src --rosdistro ${{ matrix.distribution }} -y
      - name: Build and test
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          colcon build
          colcon test --event-handlers console_direct+ --return-code-on-test-failure

  pip:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: bash .ci/run
