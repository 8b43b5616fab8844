"""What the operator sees: the status page, metrics, logs, alarms and reports."""
