"""Runs kept in a folder or on S3, behind one small interface."""
