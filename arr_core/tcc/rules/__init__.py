"""Attachment M, one module for each step."""
