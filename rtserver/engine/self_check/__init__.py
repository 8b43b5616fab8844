"""The self-check: in turn, each station plays a rover against the network and against its nearest base."""
