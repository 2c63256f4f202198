"""What outlasts the process: session files, recovery copies, preferences and scanner profiles."""
