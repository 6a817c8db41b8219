"""`epifit new`: from a table that epifit has never seen to a job and a model that the user can edit."""
