"""Models that vary smoothly with parameters, from those that were fitted at a few values."""
