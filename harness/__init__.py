"""What tests and benchmarks share: made-up input, servers on loopback, real days and other programs."""
