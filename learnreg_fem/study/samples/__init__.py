"""Folders of readings and truths."""
