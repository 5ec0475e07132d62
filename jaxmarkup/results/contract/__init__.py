"""What an estimator must state, and what it is told about its own estimates."""
