"""The encoder-decoder LSTM, served by ONNX Runtime. See docs/neural-forecasts.md."""

from tickwatch.detectors.lstm.forecasters import CandleLstm, ValueLstm
from tickwatch.detectors.lstm.reconstruction import Reconstructor

__all__ = ["CandleLstm", "Reconstructor", "ValueLstm"]
