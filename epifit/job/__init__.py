"""What a job is: its settings, its model and data as read, and what a study is given and returns."""
