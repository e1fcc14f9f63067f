"""The optimizer service: it plans every feeder's gains, publishes them, and serves them by REST."""
