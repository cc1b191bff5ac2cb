"""Protobuf, read by the protobuf package."""
