"""Ticks and state in; state, scores and alerts out. No I/O and no clock."""
