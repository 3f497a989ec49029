import sys

from rogue_bayes._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
