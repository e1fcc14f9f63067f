"""An entry of the audit record, as it is served."""

from pydantic import Field, JsonValue

from droopline_optimizer.storage.records import Document, Time


class AuditEntry(Document):
    """One change: who made it, when, and from what to what."""

    number: int = Field(description="Rises with each entry, across all feeders.")
    time: Time = Field(description="The wall time of the change.")
    who: str = Field(description="The name of the token that was used, if any was.")
    action: str
    before: JsonValue
    after: JsonValue
