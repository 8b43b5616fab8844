"""Network RTK: the RTCM 3 stream of a virtual reference station."""
