"""What `check`, `test` and `tune` work out, apart from how it is printed."""
