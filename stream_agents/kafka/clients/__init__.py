"""Plain Kafka clients, for the commands and the dashboard."""
