"""Models of records that were made under a measured input."""
