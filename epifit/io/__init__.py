"""Job files, users' tables and result folders."""
