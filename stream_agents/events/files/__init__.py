"""Reading log files and recordings."""
