"""OpenTelemetry logs, as JSON and as Protobuf."""
