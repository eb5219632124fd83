"""`tickwatch train`: one module per kind of model."""

import typer

from tickwatch.service.cli.train.afca import afca
from tickwatch.service.cli.train.drift import drift
from tickwatch.service.cli.train.forecaster import forecaster

app = typer.Typer(no_args_is_help=True, help="Train a model and export it to ONNX.")
app.command()(forecaster)
app.command()(drift)
app.command()(afca)
