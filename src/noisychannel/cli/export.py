"""The ``export`` command."""

from argparse import Namespace

import noisychannel as nc
from noisychannel.cli.files import check_destination
from noisychannel.exports.export import export_to_standard_output
from noisychannel.loading import load_channel


def export(options: Namespace) -> None:
    if options.out == "-":
        channel = load_channel(options.model)
        export_to_standard_output(
            channel, options.format, counts=options.counts, table=options.table
        )
        return
    check_destination(options.out, options.model)
    channel = load_channel(options.model)
    nc.export(channel, options.out, options.format, counts=options.counts, table=options.table)
