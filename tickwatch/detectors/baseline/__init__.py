"""The baseline forecaster: a mean, a volatility and a learned error distribution."""
