"""The same as `cloudnet train`."""

import sys

from cloudnet_lab.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
