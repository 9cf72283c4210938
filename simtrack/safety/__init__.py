"""From an objective to a safe control: the QP, the filter, backups, delay, drift and deadlocks."""
