"""Errors that a user can act on. Commands print their message and exit with 2."""


class TickwatchError(Exception):
    """Base class. The message names the cause and, where there is one, the remedy."""


class InputError(TickwatchError):
    """A file, flag or setting cannot be used."""


class FeedError(TickwatchError):
    """A data source cannot be reached or has refused us."""


class StoreError(TickwatchError):
    """Redis cannot be used, or holds something that this version cannot read."""
