"""Segments of trajectories, and the linear model that every fit starts from."""
