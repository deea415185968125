# The defaults for the reactor, as a start for your own file:
#   ros2 launch ocorg cstr.launch.py params_file:=my.yaml
# Settings hold for the whole loop. An argument on the command line beats this file.
/**:
  ros__parameters:
    algorithm: trend
    safe_set: predictive
    governor: scalar
    cost: paper
    step_size: 2.5e-4  # used by ogd
    limits:
      temperature: [0.0, 1.0]
      coolant_flow: [0.0, 2.0]
    weights:
      state: [1.0, 1.0]
      input: [0.01]
    plant: sim
    pace: realtime
    deadline: 0.5
    state_timeout: 3.5
