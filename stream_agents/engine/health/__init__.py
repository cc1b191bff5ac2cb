"""Health alerts: incidents about the pipeline itself, for when it may be missing attacks."""
