"""SPARTN 2, unencrypted: frames, the OCB, HPAC and GAD messages, and their reading as corrections."""
