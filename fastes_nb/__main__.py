"""The command ``fastes``: the ES of an option book, who contributes to it, and its capital."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from . import PricerError
from ._command import flags, jobs, report


def _say(message: object, *_: object, **__: object) -> None:
    print(f"fastes: {report.plain(flags.in_flags(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    args = flags.parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _say
            return jobs.run(args)
    except (ValueError, OSError, PricerError) as error:
        _say(error)
        return 1
    except KeyboardInterrupt:
        _say(
            "interrupted" + "; the same command goes on from the checkpoint" * bool(args.checkpoint)
        )
        return 130


if __name__ == "__main__":
    sys.exit(main())
