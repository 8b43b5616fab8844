"""Mathematics that knows nothing of GNSS signals: the Kalman core and integer estimation."""
