"""Where the program starts. It listens for Ctrl+C before it loads anything slow, so keep its own imports light."""

import sys
from collections.abc import Sequence

INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Without `arguments`, the process is taken to be ours alone."""
    try:
        from ctstudio.cli.stopping import StopSignals
        from ctstudio.cli.streams import forgiving_streams
    except KeyboardInterrupt:  # even these take a few hundredths of a second
        print("ctstudio: interrupted", file=sys.stderr)
        return INTERRUPTED
    with StopSignals(owns_process=arguments is None) as signals, forgiving_streams() as output:
        try:
            from ctstudio.cli.commands import run_command

            status = run_command(list(sys.argv[1:] if arguments is None else arguments), signals, output)
        except BaseException as error:  # a library may turn an interrupt into any error
            if not (signals.has_arrived or isinstance(error, KeyboardInterrupt)):
                raise
            return signals.stopped()
        return signals.stopped() if signals.has_arrived else status
