"""The parts of a forecast. Each has its `FIELDS` in a feature's row, `predict` and `update`."""
