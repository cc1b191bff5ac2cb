"""The pipeline's own incidents: where it cannot see, it says so."""
