"""The ``consensus`` command."""

from argparse import Namespace

import noisychannel as nc
from noisychannel.cli.files import chosen_source
from noisychannel.cli.printing import print_rows
from noisychannel.errors import InputError
from noisychannel.loading import load_channel


def consensus(options: Namespace) -> None:
    channel = load_channel(options.model)
    source = chosen_source(options, channel.tokenizer)
    groups = nc.read_groups(
        options.groups, columns=options.columns, encoding=options.encoding, form=options.form
    )
    table = nc.consensus(
        channel, groups, source, options.prior_weight, length=options.length, beam=options.beam
    )
    print_rows([table.columns])
    print_rows((row["group"], row["clean"] or "", f"{row['confidence']:.6g}") for row in table)
    unanswered = [row["group"] for row in table if row["clean"] is None]
    if unanswered:
        first = unanswered[0]
        cause = "no allowed string can produce its copies" if groups[first] else "it has no copies"
        others = f", and so are {len(unanswered) - 1:,} more" if len(unanswered) > 1 else ""
        raise InputError(f"the group {first!r} is left empty, as {cause}{others}.")
