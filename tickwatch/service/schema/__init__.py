"""Series ids, ticks, alerts, incidents and API bodies. It imports nothing else of ours."""
