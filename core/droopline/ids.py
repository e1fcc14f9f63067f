"""Which names can be a feeder's or a battery's id. Each becomes one level of an MQTT topic."""

MAX_ID_LENGTH = 64
ID_CURE = f"Use 1 to {MAX_ID_LENGTH} printable characters with no /, + or #"


def id_fault(name: str) -> str | None:
    """Why `name` is unsafe in a topic, or None if it is safe."""
    if not name.strip():
        return "the id is blank"
    if len(name) > MAX_ID_LENGTH:
        return f"the id {name[:20]!r}... has {len(name)} characters"
    if name != name.strip():
        return f"the id {name!r} starts or ends with a space"
    for character in name:
        if character in "/+#" or not character.isprintable():
            return f"the id {name!r} holds {character!r}, which is unsafe in an MQTT topic"
    return None
