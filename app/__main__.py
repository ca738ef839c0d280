import multiprocessing
import sys

from isofield.app.cli import main

if __name__ == "__main__":
    multiprocessing.freeze_support()  # the desktop bundle starts its workers through here
    sys.exit(main())
