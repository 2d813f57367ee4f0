"""Sampling rates from headers and time columns, and even samples from uneven ones."""
