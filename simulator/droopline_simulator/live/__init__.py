"""The live grid service: the plant, paced by a clock and driven over MQTT."""
