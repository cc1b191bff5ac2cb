"""The blocklist: from a pipeline's alerts to the addresses that a firewall or proxy should refuse.

Nothing here is stored, and nothing reads a clock. The list is worked out from the alert topic, the config,
the whitelist and the time, so every process that has those arrives at the same one.
"""
