"""State-space corrections: one broadcast for any number of PPP rovers."""
