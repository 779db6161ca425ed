"""The public names. ``docs/api.md`` says which of their members are public."""

from noisychannel.channels.alignment import Edit
from noisychannel.channels.channel import Channel
from noisychannel.channels.confusion import ConfusionMatrix
from noisychannel.channels.context import ContextChannel
from noisychannel.channels.correcting import CorrectingChannel
from noisychannel.channels.deformation import Deformation, Primitive
from noisychannel.channels.expectation import ExpectedCounts
from noisychannel.channels.insertion_counts import Geometric, Poisson
from noisychannel.channels.markov import MarkovChannel
from noisychannel.channels.mstar import MStarChannel
from noisychannel.channels.neural import NeuralChannel
from noisychannel.channels.scores import CleanBatch, EditScores
from noisychannel.channels.smoothing import Smoothing
from noisychannel.errors import InputError, InputWarning
from noisychannel.estimation.gaussians import Gaussian
from noisychannel.evaluation.evaluate import evaluate
from noisychannel.exports.export import export
from noisychannel.exports.tables import table
from noisychannel.holding_out import hold_out
from noisychannel.loading import load, register_channel
from noisychannel.pairs import Pairs
from noisychannel.readers.automata import read_automaton
from noisychannel.readers.demo_data import demo_data
from noisychannel.readers.grammars import read_grammar
from noisychannel.readers.lexicons import read_lexicon
from noisychannel.readers.noisy import read_groups
from noisychannel.readers.pairs import read_pairs
from noisychannel.recognition.automaton_parser import AutomatonParser
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.classifier import Classifier
from noisychannel.recognition.consensus.consensus import consensus
from noisychannel.recognition.grammar_parser import GrammarParser
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.running.garbling import garble
from noisychannel.recognition.tree_parser import TreeParser
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.markov_source import MarkovSource
from noisychannel.sources.ngram import fit_k_testable, fit_ngram
from noisychannel.sources.trees import Tree
from noisychannel.sources.word_loop import word_loop
from noisychannel.sources.word_model import WordModel
from noisychannel.sources.word_training import fit_word_model
from noisychannel.training.fit import fit

__all__ = [
    "Automaton",
    "AutomatonParser",
    "Candidate",
    "Channel",
    "Classifier",
    "CleanBatch",
    "ConfusionMatrix",
    "ContextChannel",
    "CorrectingChannel",
    "Deformation",
    "Edit",
    "EditScores",
    "ExpectedCounts",
    "Gaussian",
    "Geometric",
    "Grammar",
    "GrammarParser",
    "InputError",
    "InputWarning",
    "Lexicon",
    "MStarChannel",
    "MarkovChannel",
    "MarkovSource",
    "NeuralChannel",
    "Pairs",
    "Poisson",
    "Primitive",
    "Recognizer",
    "Smoothing",
    "Tree",
    "TreeParser",
    "WordModel",
    "consensus",
    "demo_data",
    "evaluate",
    "export",
    "fit",
    "fit_k_testable",
    "fit_ngram",
    "fit_word_model",
    "garble",
    "hold_out",
    "load",
    "read_automaton",
    "read_grammar",
    "read_groups",
    "read_lexicon",
    "read_pairs",
    "register_channel",
    "table",
    "word_loop",
]
