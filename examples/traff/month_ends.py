"""Keeps each month's last tick: streamproc read ecb | python month_ends.py > monthly.jsonl"""

import json
import sys

last_of_month = {json.loads(line)["ts"][:7]: line for line in sys.stdin}
sys.stdout.writelines(last_of_month.values())
