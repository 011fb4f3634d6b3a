"""`python -m frscn_stream` is `frscn`."""

from frscn_stream.cli import main

if __name__ == "__main__":
    main()
