"""Walk-forward quality of models."""
