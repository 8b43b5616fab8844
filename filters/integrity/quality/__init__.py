"""A station's noise, outliers and multipath, from its observations alone: no orbit, no position."""
