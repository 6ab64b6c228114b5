"""JSON objects that wrap a record. A new envelope is one module, and one entry in ENVELOPES.

An envelope's function gets an object. It returns the key that holds the record, or None if the
object is not that envelope. They are tried from the outermost to the innermost.
"""

from stream_ballgrow.records.formats.envelopes import connect, debezium

ENVELOPES = (connect.record_key, debezium.record_key)
