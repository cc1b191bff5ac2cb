"""Avro, Protobuf and OTLP. Their libraries are extras, and are imported only when a config needs them."""
