"""`python -m gridsync`."""

from gridsync.cli import main

if __name__ == "__main__":
    main()
