"""Tables from rows of cells and from nested variables, whatever their format."""
