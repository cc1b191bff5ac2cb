"""Bytes to columns: files, formats, times, addresses, filters and lists."""
