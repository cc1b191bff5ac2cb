"""Access logs: the common and combined formats, and any other by its `log_format`."""
