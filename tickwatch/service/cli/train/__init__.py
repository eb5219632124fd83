"""`tickwatch train`: one module per kind of model."""

import typer

app = typer.Typer(no_args_is_help=True, help="Train a model and export it to ONNX.")
