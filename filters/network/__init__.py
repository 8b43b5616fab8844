"""The network estimator: screen, baselines, triangles, levelling, clocks."""
