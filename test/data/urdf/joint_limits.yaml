# As the MoveIt Setup Assistant writes it, with UR's tags.
default_velocity_scaling_factor: 0.1
default_acceleration_scaling_factor: 1.0

joint_limits:
  swing:
    has_position_limits: true
    min_position: !degrees -45.0
    max_position: 1.0
    has_velocity_limits: true
    max_velocity: 0.5
    has_acceleration_limits: true
    max_acceleration: 3
    has_jerk_limits: true
    max_jerk: 1e3
    has_effort_limits: false
    max_effort: 2.0
