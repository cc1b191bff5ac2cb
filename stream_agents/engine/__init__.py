"""Panes, watermarks, measures, triggers and incidents. No I/O, and the clock is passed in."""
