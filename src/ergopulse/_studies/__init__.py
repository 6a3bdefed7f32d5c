"""Work made of many runs, or built on a finished one."""
