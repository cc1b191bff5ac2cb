"""Delivery of alerts over HTTP: to a JSON webhook, Slack or Alertmanager."""
