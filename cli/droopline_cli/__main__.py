"""`python -m droopline_cli` is the `droopline` command."""

from droopline_cli.main import main

if __name__ == "__main__":
    main()
