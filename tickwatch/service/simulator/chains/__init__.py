"""Bitcoin and Ethereum as sites on the simulator's server."""
