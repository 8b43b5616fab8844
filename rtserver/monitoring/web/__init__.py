"""The operator's view: status page, JSON, health check and metrics."""
