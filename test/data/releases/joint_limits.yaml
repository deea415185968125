joint_limits:
  elbow:
    has_acceleration_limits: true
    max_acceleration: 5.0
