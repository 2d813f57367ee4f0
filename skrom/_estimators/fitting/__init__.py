"""The stages that the estimators' fits share: the linear start, and the checks of a result."""
