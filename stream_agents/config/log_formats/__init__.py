"""`input.log_format`: a server's format string or a preset, as a layout of literal text and variables."""
