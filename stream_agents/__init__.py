"""Flood, burst and silence alerts from Kafka streams, in fixed memory and with error bounds."""
