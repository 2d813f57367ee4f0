"""Figures. Each is described once, as rows of panels (`layout`), and has two painters.

`axes` hands them to matplotlib, for the `plot` methods. `raster` makes the command's PNG files.
"""
