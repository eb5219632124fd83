"""The encoder-decoder LSTM, served by ONNX Runtime. See docs/neural-forecasts.md."""

from tickwatch.detectors.lstm.forecasters import CandleLstm, ValueLstm

__all__ = ["CandleLstm", "ValueLstm"]
