"""Programs that need a process of their own. Each prints what it found as one line of JSON."""
