"""The MAR(1) model: its design, its stationary distribution and its Kalman filter."""
