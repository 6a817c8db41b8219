"""MLflow. The driver appends what is to be logged to a file; a separate process sends it."""
