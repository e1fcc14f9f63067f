"""The deployed broker's configuration."""

from pathlib import Path

from droopline_cli.stack.broker.registry import ACL_FILE, PASSWORD_FILE
from droopline_proto.topics import MAX_FEEDER_BYTES

MAX_PACKET_BYTES = MAX_FEEDER_BYTES + 1024
"""The largest payload, with room for its topic."""


def configuration(folder: Path, pem: Path, address: str, port: int | None, tls_port: int) -> str:
    """A mosquitto.conf for the registry in `folder`. With no `port`, only TLS is spoken."""
    # With client ids of their own choosing, any client could throw another off by taking its id.
    listeners = "".join(
        f"listener {each} {address}\nuse_username_as_clientid true\n"
        for each in ((port, tls_port) if port else (tls_port,))
    )
    # Nothing is persisted: what a crashed broker had saved would be stale gains and stale statuses.
    # Every client sends its retained messages again when it reconnects. The queue holds the
    # readings for an optimizer that is away. The certificate is for the last listener.
    return f"""\
allow_anonymous false
password_file {folder}/{PASSWORD_FILE}
acl_file {folder}/{ACL_FILE}
persistence false
max_packet_size {MAX_PACKET_BYTES}
max_queued_messages 50000
max_queued_bytes 67108864
set_tcp_nodelay true
log_dest stderr
log_timestamp_format %Y-%m-%dT%H:%M:%S%z
{listeners}certfile {pem}
keyfile {pem}
"""
