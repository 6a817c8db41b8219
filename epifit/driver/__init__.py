"""The driver: the one process that plans a job and writes its folder, journal and tracking records."""
