"""Everything that is stored, in a topic or a state file, as the current format has it.

The names here are the stored ones. A class or an attribute can be renamed without touching them:
see `held_in`. Any change to the names or shapes here is a new format, and so is any change to the
`rows`, whose fields are declared in series/. It needs a migration rule
unless it only adds a field with a default.
"""

from stream_ballgrow.wire.forms import drift, incidents, messages, model, records, state
from stream_ballgrow.wire.shapes import FORMS

__all__ = ["FORMS", "drift", "incidents", "messages", "model", "records", "state"]
