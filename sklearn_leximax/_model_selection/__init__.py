"""Splitters, scorers and the other tools for choosing a model by its worst group."""
