"""The update of the original estimator, by the analytic route or by the bootstrap."""
