"""Polynomials, tensors, normal forms and polar curves, with no knowledge of data."""
