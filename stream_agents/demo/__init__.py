"""The demo: a config, traffic with attacks in it, and the run that joins them."""
