"""`python -m bayesmort` runs the command line."""

from bayesmort.cli.app import main

if __name__ == "__main__":
    main()
