"""What measurements say of the feeder, beyond its model and its forecast."""
