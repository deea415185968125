"""The NMPC controllers that ocorg is compared with. They need `casadi` and `do-mpc`."""
