"""Text that is safe to write to a file that someone may open in a spreadsheet."""

_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def as_text(cell: str) -> str:
    """Put an apostrophe before a text cell that would run as a formula. Not for numbers."""
    runs = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if runs else cell
