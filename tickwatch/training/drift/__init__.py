"""The drift model: a log price whose drift is an LSTM over the lagged returns of another."""
