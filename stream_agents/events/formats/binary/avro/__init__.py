"""Avro, read by fastavro."""
