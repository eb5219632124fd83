"""What a series' id tells the model: only whether its steps are counted in time or in blocks."""

TIMED, PER_BLOCK = 0, 1


def kind_of(series_id: str) -> int:
    """The kind to pass to `GeneralModel.step` for this series."""
    return PER_BLOCK if series_id.startswith(("bitcoin:block:", "ethereum:block:")) else TIMED
