"""The `gaussdraw` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command with this process's arguments, and returns its exit status."""
    # Python's own handler would run only once the command had ended.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["gaussdraw", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
