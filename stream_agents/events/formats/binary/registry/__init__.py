"""Schemas by their ids, from a registry with Confluent's API."""
