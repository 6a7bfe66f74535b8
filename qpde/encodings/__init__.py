"""Block encodings."""
