"""What a job can ask for. Each study plans tasks and reduces their results to tables."""
