"""The observation model: what a receiver at a known place would measure, less clocks and ionosphere."""
