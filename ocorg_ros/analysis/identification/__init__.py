"""System identification: a model's parameters θ, and bounds on its error, from a recording.

Throughout, x_{t+1} = f(x_t, u_t, θ) + w_t and y_t = h(x_t, u_{t-1}, θ) + e_t, with the disturbance
w and the sensor noise e. W and E are their standard deviations, or their bounds.
"""
