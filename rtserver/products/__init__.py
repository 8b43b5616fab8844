"""What is sent to rovers, each derived from the network state alone."""
