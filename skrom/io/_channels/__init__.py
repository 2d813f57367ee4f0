"""What each channel measures, and which were recorded together."""
