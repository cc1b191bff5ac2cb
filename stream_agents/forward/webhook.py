"""The `json` format: the alert as it stands on the topic."""

from stream_agents.alerts import Alert


def payload(alert: Alert) -> object:
    return alert.to_dict()
