"""`tickwatch train`: one module per kind of model."""

import typer

from tickwatch.service.cli.train.afca import afca

app = typer.Typer(no_args_is_help=True, help="Train a model and export it to ONNX.")
app.command()(afca)
