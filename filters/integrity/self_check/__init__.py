"""What a station finds when it plays a rover against the stream that is made without it."""
