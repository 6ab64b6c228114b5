"""Prints CSV of eight invented servers, for the tutorial. Each is warmer than the one before.

python servers.py RECORDS [--hot HOST]
"""

import argparse
import random

parser = argparse.ArgumentParser()
parser.add_argument("records", type=int)
parser.add_argument("--hot", help="This host is 20 degrees too warm in its last ten records.")
options = parser.parse_args()

rng = random.Random(options.records)
print("host,temperature,load")
for at in range(options.records):
    number = at % 8
    host, temperature = f"web-{number}", rng.gauss(40 + 5 * number, 1)
    if host == options.hot and at >= options.records - 80:
        temperature += 20
    print(f"{host},{temperature:.1f},{rng.gauss(30, 3):.1f}")
