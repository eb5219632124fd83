"""The service: feeds in, alerts and forecasts out."""
