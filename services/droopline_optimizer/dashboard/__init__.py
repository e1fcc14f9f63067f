"""The live page at `/`. Its routes under /dashboard serve that page alone, and are not public."""
