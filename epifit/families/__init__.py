"""The built-in models. Each folder is a family that declares a `FAMILY`, and is found by being here."""
