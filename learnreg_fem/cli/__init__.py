"""The `learnreg` command: arguments, progress and exit codes."""

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    from learnreg_fem.cli.app import app
    from learnreg_fem.cli.outcome import guarded

    return guarded(lambda: app(args=arguments, prog_name="learnreg"))
