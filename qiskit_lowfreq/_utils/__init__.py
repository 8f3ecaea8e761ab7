"""Helpers without physics: argument checks, files, caches, compilation and display."""
