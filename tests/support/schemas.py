import json
from pathlib import Path

from jsonschema import Draft202012Validator

FOLDER = Path(__file__).parents[2] / "docs/schemas"


def closed(node):
    """Users must allow for new fields. The tests allow none that is not described."""
    if isinstance(node, dict):
        node = {key: closed(value) for key, value in node.items()}
        return {**node, "additionalProperties": False} if "required" in node else node
    return node


def assert_valid(kind, results, released=None):
    """`released` is a folder of an earlier release's schemas, which allow for new fields."""
    schema = json.loads(((released or FOLDER) / f"{kind}.json").read_text())
    Draft202012Validator.check_schema(schema)
    validator = Draft202012Validator(schema if released else closed(schema))
    assert results, f"no {kind} to check"
    for result in results:
        validator.validate(result)
