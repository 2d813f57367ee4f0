"""Decays, spectral peaks and filters of sampled signals."""
