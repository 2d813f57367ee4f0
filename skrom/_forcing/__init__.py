"""Steady states under a sine load.

`one_mode` solves one mode in closed form, and `continuation` any system, such as a `joint` model.
The load's scale comes from the hammer (`gains`) or from measured points (`calibration`).
"""
