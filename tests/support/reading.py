from stream_ballgrow.records.batch import Batch
from stream_ballgrow.records.inputs import Inputs
from stream_ballgrow.settings import Columns, Settings, TextOptions


def read(path, data=None, **options):
    """The schema, the accepted records and the rejects, as `ballgrow run` would see them."""
    if data is not None:
        path.write_bytes(data.encode() if isinstance(data, str) else data)
    text = TextOptions(
        **{name: options.pop(name) for name in TextOptions.model_fields if name in options}
    )
    reader = Inputs([str(path)], Settings(), Columns(**options), text)
    parts = [part for part in reader if part]
    rejects = [reject for part in parts for reject in part.rejects]
    return reader.schema, Batch.join([part.batch for part in parts]), rejects
