"""Testing any agent against the protocol, from the outside."""
