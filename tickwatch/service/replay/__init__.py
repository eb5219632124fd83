"""Files through the engine, with no Redis: scores, alerts and a summary out."""
