"""Reports: one HTML file each, with nothing outside it."""
