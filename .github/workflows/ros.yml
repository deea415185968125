# Builds with colcon on a ROS 2 from apt, and runs the tests of the launch files, which `.ci/run`
# has to skip. actionlint accepts this file, but it has not run yet.
name: ROS 2

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  colcon:
    name: ${{ matrix.distro }}
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    container: ros:${{ matrix.distro }}-ros-base
    strategy:
      fail-fast: false
      matrix:
        distro: [humble, jazzy]
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
        with:
          path: src/ocorg
          persist-credentials: false

      - name: Install the dependencies in package.xml
        run: |
          apt-get update
          rosdep update --rosdistro "$ROS_DISTRO"
          rosdep install --from-paths src --ignore-src --default-yes

      - name: Build
        run: |
          # shellcheck source=/dev/null
          source "/opt/ros/$ROS_DISTRO/setup.bash"
          colcon build --packages-select ocorg

      - name: Launch the installed package
        env:
          ROS_AUTOMATIC_DISCOVERY_RANGE: LOCALHOST
          ROS_LOCALHOST_ONLY: ${{ matrix.distro == 'humble' && '1' || '0' }}
          ROS_DOMAIN_ID: "15"
        run: |
          source install/setup.bash
          ocorg simulate steps:=100
          timeout 300 ros2 launch ocorg cstr.launch.py steps:=100 pace:=lockstep | tee launch.log
          test "$(grep --count 'finished cleanly' launch.log)" = 5

      - name: Test the launch files
        run: |
          source install/setup.bash
          cd src/ocorg
          # Without these the tests would skip themselves.
          python3 -c 'import launch_ros.actions'
          ros2 topic --help > /dev/null
          # Humble's pytest is older than the option `pythonpath` in setup.cfg.
          export PYTHONPATH="$PWD:$PWD/test:$PYTHONPATH"
          python3 -m pytest test/launching test/nodes/test_launch_files.py
