"""The tests that turn a window into a verdict."""
