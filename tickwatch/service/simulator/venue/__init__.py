"""What all simulated exchanges share: the candles, the playing of them, and the faults."""
