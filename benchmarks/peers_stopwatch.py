"""Run COMMAND and write its CPU time and peak memory to FILE: peers_stopwatch.py FILE COMMAND...

This is a small process of its own because a child's peak memory starts from its parent's.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

if __name__ == "__main__":
    start = time.monotonic()
    status = subprocess.call(sys.argv[2:])
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    figures = {
        "cpu": used.ru_utime + used.ru_stime,
        "wall": time.monotonic() - start,
        "mb": used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10),
    }
    Path(sys.argv[1]).write_text(json.dumps(figures))
    sys.exit(status)
