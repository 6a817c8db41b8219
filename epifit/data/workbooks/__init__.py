"""Spreadsheets, in every format that users have them."""
