"""The whitelist, and the lists that a `where` looks values up in."""
