"""`init`: from a sample of events to a commented config."""
