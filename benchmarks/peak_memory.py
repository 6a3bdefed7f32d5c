"""The memory of this process. It needs nothing of the package, so it serves any commit."""

import re
from pathlib import Path


def peak_megabytes():
    """On Linux. Unlike getrusage, this does not start from the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
