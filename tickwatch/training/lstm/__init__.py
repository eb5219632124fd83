"""The encoder-decoder LSTM of Taylor and Wong, "Probabilistic Forecasts for Cryptocurrency"."""
