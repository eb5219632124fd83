"""Training AF-CA: the served model, and the paper's comparison of architectures."""

from tickwatch.training.afca.model import Architecture
from tickwatch.training.afca.train import Settings, train_afca

__all__ = ["Architecture", "Settings", "train_afca"]
