"""A seeded network of any size, as the RTCM 3 bytes that its receivers would send."""
