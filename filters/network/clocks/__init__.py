"""Stage 4: clocks, phase and code biases, and zenith delays, from the levelled links."""
