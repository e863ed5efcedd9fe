"""The estimator: events become a state, and each measurement's residual."""
