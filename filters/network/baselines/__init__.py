"""Stage 1: a Kalman filter for each baseline and system, and the fixing of its ambiguities."""
