"""Stages 2 and 3: the baselines' integers are closed round triangles, and levelled to each link."""
