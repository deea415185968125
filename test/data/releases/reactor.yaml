/**:
  ros__parameters:
    limits.temperature: [0, 0.66]
    sim: {k: 303, noise: 0.0005, disturbance: 0.00003}
    pace: lockstep
