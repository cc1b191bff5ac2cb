"""What people and Prometheus see of a pipeline: the dashboard, the report and the metrics."""
