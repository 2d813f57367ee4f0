"""Steady states under a sine force: of one mode in closed form, of any system by continuation."""
