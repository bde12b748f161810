"""What runs in the controller: PID blocks, watchdogs, decouplers and limiters."""
