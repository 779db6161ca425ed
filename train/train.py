"""Train and evaluate under Hydra, for experiments and sweeps.

python train/train.py experiment=wide logger=csv
python train/train.py --multirun data.train=pairs.tsv model=mstar,context seed=0,1
"""

import json
import signal
import sys

import hydra
from hydra.utils import to_absolute_path
from omegaconf import DictConfig, OmegaConf

import noisychannel as nc
from noisychannel.alphabet import Tokenizer
from noisychannel.atomic import replacing
from noisychannel.pairs import in_chunks
from noisychannel.readers.pairs import PairStream
from noisychannel.training.pipeline import train
from noisychannel.training.signals import exiting_on_signals


@hydra.main(config_path="pkg://noisychannel_conf", config_name="experiments", version_base="1.3")
def main(config: DictConfig) -> float | None:
    """Returns the held-out nats per pair, which a sweeper can minimise."""
    settings = OmegaConf.to_container(config, resolve=True)
    data = settings.pop("data")
    if data["train"] is None:
        pairs, test, lexicon = nc.demo_data()
        chunks = in_chunks(pairs)
    else:
        chunks = PairStream(to_absolute_path(data["train"]))
        test = data["test"] and nc.read_pairs(to_absolute_path(data["test"]))
        lexicon = data["lexicon"] and nc.read_lexicon(to_absolute_path(data["lexicon"]))
    channel = train(chunks, settings, Tokenizer(data["tokens"], data["lowercase"]), nc.Smoothing())
    channel.save("model.safetensors")
    if not test:
        return None
    report = nc.evaluate(channel, test, lexicon)
    with replacing("report.json") as scratch:
        scratch.write_text(json.dumps(report, indent=1))
    print({name: report[name] for name in ("nats_per_pair", "top1") if name in report})
    return report["nats_per_pair"]


def announce_stop(number: int) -> None:
    name = signal.Signals(number).name
    print(f"stopped by {name}. Finished runs are kept; start the others again.", file=sys.stderr)


if __name__ == "__main__":
    with exiting_on_signals(announce_stop):
        main()
