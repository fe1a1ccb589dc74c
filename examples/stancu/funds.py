"""Prints the balances of Stancu's fund of £1,000,000, and with --grid those of all his weights.

    python funds.py WEEKLY.csv [--grid] > funds.csv

WEEKLY.csv has the columns Date, N225/JPY, SP500/USD, FTSE/GBP, GBPUSD and GBPJPY, oldest first.
"""

import csv
import sys
from pathlib import Path

with Path(sys.argv[1]).open(newline="") as file:
    *_, last = csv.DictReader(file)
pounds = {
    "N225": float(last["N225/JPY"]) / float(last["GBPJPY"]),
    "SP500": float(last["SP500/USD"]) / float(last["GBPUSD"]),
    "FTSE": float(last["FTSE/GBP"]),
}
grid = [(20, 30, 50)]  # per cent in the Nikkei, the S&P and the FTSE
if "--grid" in sys.argv:
    grid = [(a, b, 100 - a - b) for a in range(5, 95, 5) for b in range(5, 100 - a, 5)]

print("Date,Book,Currency,Balance")
for weights in grid:
    book = "fund-" + "-".join(f"{percent:02}" for percent in weights)
    for (index, price), percent in zip(pounds.items(), weights, strict=True):
        print(f"{last['Date']},{book},{index},{10_000 * percent / price:.8f}")
