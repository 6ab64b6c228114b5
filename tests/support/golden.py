from pathlib import Path

GOLDEN = Path(__file__).parents[1] / "wire/golden"
FORMATS = sorted(GOLDEN.iterdir(), key=lambda folder: int(folder.name))
