"""The observation model, shared by the network and everything derived from it."""
