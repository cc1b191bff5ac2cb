"""What the sketch agent runs: one partition's events in, partials out."""
