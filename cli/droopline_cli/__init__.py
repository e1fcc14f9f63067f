"""The `droopline` command."""
