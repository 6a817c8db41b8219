"""Outbreaks that agree with the data: what the studies of the past and the future share."""
