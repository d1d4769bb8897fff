"""`python -m cloudnet_lab` is the `cloudnet` command."""

from cloudnet_lab.cli import main

if __name__ == "__main__":
    main()
