"""The ``leximax`` command.

A command reads the columns that it needs, has one of the public samplers or splitters
pick rows, and then copies those rows from the file in a second pass. So the file may be
larger than memory. Nothing slow is imported until the arguments have been read.

=============  =====================================================================
``arguments``  reads the command line
``select``     is one command, as ``split`` and ``compare`` are
``methods``    has the table of samplers behind ``--method``
``formats``    reads files block by block, and writes rows from them
``names``      matches names and labels, however they were typed
``cells``      turns columns of text into numbers, dates, lists or labels
``pool``       holds the columns that a command needs
``already``    finds the rows of an earlier output
``report``     counts, prints and plots each group's rows
``output``     makes files appear whole or not at all
``terminal``   prints errors, notes, tables and progress
=============  =====================================================================
"""

from collections.abc import Sequence
from importlib import import_module

from .._utils.extras import import_extra
from .arguments import parse_arguments
from .terminal import exit_status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    options = parse_arguments(argv)

    def run() -> None:
        for module in "pandas", "pyarrow":
            import_extra(module, extra="cli", needed_by="The leximax command")
        import_module(f".{options.command}", __name__).run(options)

    return exit_status(run)
