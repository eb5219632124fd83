"""Fitting models with PyTorch and exporting them to ONNX. Needs the `train` extra."""
