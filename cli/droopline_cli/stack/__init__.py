"""The Compose stack. `host` and `fleet` run on the user's machine, the rest in the containers."""
