"""What the services share: messages, topics, the MQTT connection, logging and the tick."""
