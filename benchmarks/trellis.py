"""The public trellises as a network's loss, beside their tensor version and torch's CTC."""

import functools

import torch
from measure import best_seconds
from tables import print_paragraph, print_table

from noisychannel.trellis import forward_trellis, insertion_weights, w_trellis

SIZES = ((256, 12), (32, 100))  # Pairs, and the length of both strings.
SYMBOLS = 30
MOST_INSERTIONS = 24
STATES = 5


def log_probs(*shape):
    """As an untrained network gives them: each is one outcome of a softmax."""
    return torch.randn(*shape, SYMBOLS).log_softmax(-1)[..., 0].clone().requires_grad_()


def step(loss, *scores, **options):
    return lambda: torch.autograd.grad(loss(*scores, **options).sum(), scores)


def ctc(pairs, length):
    """Its trellis has a row for each frame, of twice the labels and one."""
    frames = torch.randn(length + 1, pairs, SYMBOLS).log_softmax(-1).requires_grad_()
    labels = torch.randint(1, SYMBOLS, (pairs, length // 2))
    return step(
        torch.nn.functional.ctc_loss,
        frames,
        targets=labels,
        input_lengths=torch.full((pairs,), length + 1),
        target_lengths=torch.full((pairs,), length // 2),
        reduction="sum",
    )


def trellises(pairs, length):
    """For each trellis, a function from the backend to a step."""

    def edits(*states):
        shapes = ((length, length), (length,), (length,))
        return [log_probs(pairs, *shape, *states) for shape in shapes]

    clean, noisy = torch.randint(SYMBOLS, (2, pairs, length))
    copies = clean[:, :, None] == noisy[:, None]
    log_g = torch.randn(min(length, MOST_INSERTIONS) + 1).log_softmax(0)
    weights = insertion_weights(log_g, torch.full((pairs,), length))
    return {
        "`forward_trellis`": functools.partial(step, forward_trellis, *edits()),
        "`forward_trellis`, five states": functools.partial(
            step, forward_trellis, *edits(STATES), copies=copies
        ),
        "`w_trellis`": functools.partial(step, w_trellis, *edits(), weights=weights),
    }


def main(data):
    torch.set_num_threads(1)
    torch.manual_seed(0)
    rows = []
    for pairs, length in SIZES:
        for name, make in trellises(pairs, length).items():
            quick = {"compiled": make(backend="numba"), "ctc": ctc(pairs, length)}
            seconds = best_seconds(quick, 20) | best_seconds({"tensors": make(backend="torch")})
            rows.append(
                [
                    name,
                    f"{pairs} of {length}",
                    *(f"{1000 * seconds[way]:.1f}" for way in ("compiled", "tensors", "ctc")),
                    *(f"{seconds[way] / seconds['compiled']:.1f}" for way in ("tensors", "ctc")),
                ]
            )
    print_paragraph(f"""
        Forward and backward, in float32 on one thread. torch's `ctc_loss` has as many cells as
        `forward_trellis` with one state. `w_trellis` follows up to {MOST_INSERTIONS} insertions.
    """)
    times = ["compiled, ms", "tensor version, ms", "`ctc_loss`, ms"]
    print_table(["trellis", "pairs", *times, "times the tensor version", "times `ctc_loss`"], rows)
