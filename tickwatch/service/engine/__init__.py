"""Ticks and state in; state, scores, alerts and incidents out. No I/O and no clock."""
