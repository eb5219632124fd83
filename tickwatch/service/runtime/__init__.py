"""The running service: each role as a task, and the process that holds them."""
