"""What a fitted estimator does: one interface, for decays, inputs and families."""
