"""The `stream-agents` executable: a file for each command."""
