"""Terminal output. Results go to standard output; progress and logs go to standard error."""

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

# Symbols and file names are the user's text, never markup.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
notices = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def progress_bar() -> Progress:
    """A bar that shows only on a terminal, and clears itself."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=notices,
        transient=True,
        disable=not notices.is_terminal,
    )


def announce_compiling() -> None:
    from tickwatch.detectors._kernel import on_first_compile

    on_first_compile(lambda: notices.print("Compiling the detectors. This happens only once."))
