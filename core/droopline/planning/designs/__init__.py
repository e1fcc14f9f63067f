"""The gain designs. Each has its traits in `droopline.methods`, and a module with these members:

- `design(problem) -> Design`;
- optionally `fallback(problem) -> Design`, for when its schedule has run out.
"""
