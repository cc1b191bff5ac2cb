"""Connections to brokers, and signing in on them."""
