"""Facilities that leave the fleet for a while: who goes where, and when."""
