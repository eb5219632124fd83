"""Sources of ticks. Each yields the batches of `tickwatch.service.schema.ticks`."""
