"""New Bitcoin and Ethereum blocks, as per-block series and hourly sums. See docs/chains.md."""
