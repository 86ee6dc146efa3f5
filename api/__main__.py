"""The `queuebounds` command, and `python -m queuebounds`."""

import sys


def main() -> int:
    """Take over Ctrl-C first, since loading the rest is a moment in which it may come."""
    try:
        from .cli.interrupts import guarded
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 130

    def command() -> int:
        from .cli.main import as_process

        return as_process()

    return guarded(command)


if __name__ == "__main__":
    sys.exit(main())
