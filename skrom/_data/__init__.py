"""Recordings and arguments as they pass between the parts of skrom. No scikit-learn here."""
