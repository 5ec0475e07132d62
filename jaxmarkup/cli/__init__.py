"""The command line: flags to calls, results to the terminal."""
