"""What all exchanges share: closed one-minute candles, in order and without holes.

An exchange is a subclass of `adapter.Venue`. `watchlist` chooses the symbols. `sequencer` holds the
ordering rules and does no I/O. `streams` and `backfill` bring it bars, by websocket and by REST,
and `session` carries its batches to the sink. `feed` puts them together.
"""
