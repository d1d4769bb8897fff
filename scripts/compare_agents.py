"""The same as `cloudnet compare`."""

import sys

from cloudnet_lab.cli import main

if __name__ == "__main__":
    main(["compare", *sys.argv[1:]])
