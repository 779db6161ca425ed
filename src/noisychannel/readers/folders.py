"""Folders and patterns of files, matched by name into clean and noisy ones."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

from noisychannel.errors import InputError, warn

_CLEAN_MARKS = "gt|groundtruth|ground[_-]truth|truth|gold|ref|reference|clean|correct|corrected"
_NOISY_MARKS = "ocr|htr|asr|pred|prediction|hyp|hypothesis|noisy|raw|reads?"
_EXTENSIONS = "txt|text|xml|hocr|x?html?|alto|page|trn|lab|fa|fasta|fq|fastq"
_MARKS = f"{_CLEAN_MARKS}|{_NOISY_MARKS}"
# a.txt, a.gt, a.xml.gz, or a name with no extension at all, as Kaldi's files have.
_IS_TEXT = re.compile(rf"(?i)[^.]*$|.*\.(?:{_EXTENSIONS}|{_MARKS})(?:\.gz)?$")
_IS_ABOUT_OTHERS = re.compile(r"(?:README|LICEN[CS]E|NOTICE|COPYING)|(?:mets|metadata)\.xml$")
# What follows the stem in a_gt.txt and in a.ocr.page.xml; and what precedes it in gt_a.txt.
_TAIL = re.compile(rf"(?i)(?:[._-](?:{_MARKS})|\.(?:{_EXTENSIONS}|gz))+$")
_HEAD = re.compile(r"(?i)(?:gt|ref|clean|ocr|hyp|pred|noisy)[._-](?=.+\.)")
_CLEAN_MARK = re.compile(rf"(?i)(?:^|[._-])(?:{_CLEAN_MARKS})(?:[._-]|$)")
_LAST_LABEL = re.compile(r"\.[^\W\d][^./]*$")  # Such as an engine's name, and never a number.
_CLEAN_FOLDER = re.compile(rf"(?i)(?:.*[_-])?(?:{_CLEAN_MARKS})(?:[_-].*)?")
_WILDCARD = re.compile(r"[*?[]")
_NUMBER = re.compile(r"([0-9]+)")


class ListedFile(NamedTuple):
    path: str
    relative: str  # Below the folder, or below the pattern's last fixed one.


def is_several(path: str) -> bool:
    """Whether it is a folder, or a pattern that is not some file's own name."""
    return os.path.isdir(path) or (not os.path.exists(path) and bool(_WILDCARD.search(path)))


def _in_natural_order(found: ListedFile) -> list[str | int]:
    parts = _NUMBER.split(found.relative)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _holds_text(name: str) -> bool:
    is_passed_over = name.startswith(".") or _IS_ABOUT_OTHERS.match(name)
    return bool(_IS_TEXT.match(name)) and not is_passed_over


def files_in(path: str) -> list[ListedFile]:
    """What a pattern matches, or the text files at any depth of a folder. Hidden ones are not."""
    if os.path.isdir(path):
        root = path
        paths = glob.glob(os.path.join(glob.escape(path), "**"), recursive=True)
        paths = [one for one in paths if _holds_text(os.path.basename(one))]
    else:
        root = os.path.dirname(_WILDCARD.split(path)[0]) or os.curdir
        paths = glob.glob(path, recursive=True)
    files = [ListedFile(one, os.path.relpath(one, root)) for one in paths if os.path.isfile(one)]
    if not files:
        lack = "it has no text, PAGE, ALTO or hOCR files" if root == path else "no file matches it"
        raise InputError(f"cannot read {path}: {lack}.")
    return sorted(files, key=_in_natural_order)


def says_clean(found: ListedFile) -> bool:
    """Whether the mark stands at an end of its name. That of gold_rush.txt is a word."""
    name = os.path.basename(found.relative)
    ends = [match[0] for match in (_HEAD.match(name), _TAIL.search(name)) if match]
    return _holds_text(name) and any(map(_CLEAN_MARK.search, ends))


def _stem(found: ListedFile) -> str:
    folder, name = os.path.split(found.relative)
    head = _HEAD.match(name)
    return os.path.join(folder, _TAIL.sub("", name[head.end() :] if head else name))


def _without_folders_name(found: ListedFile) -> ListedFile:
    """OCR-D starts each file's name with that of its folder."""
    folder, name = os.path.split(found.relative)
    own = os.path.basename(os.path.dirname(os.path.abspath(found.path)))
    return found._replace(relative=os.path.join(folder, name.removeprefix(f"{own}_")))


def _stem_among(found: ListedFile, stems: Container[str]) -> str | None:
    """The longest of ``stems`` that a noisy file's name extends."""
    stem = _stem(found)
    while stem not in stems:
        if not _LAST_LABEL.search(stem):
            return None
        stem = _LAST_LABEL.sub("", stem)
    return stem


def _only_one(files: list[ListedFile], side: str) -> ListedFile:
    if len(files) > 1:
        raise InputError(
            f"{files[0].path} and {files[1].path} could both be the {side} side of one pair. "
            "Choose with patterns, such as 'folder/*.gt.txt' --noisy 'folder/*.ocr.txt'."
        )
    return files[0]


def _warn_of_lone(files: list[ListedFile], lacking: str) -> None:
    if files:
        warn(
            f"{files[0].path} has no {lacking} file of the same name, and was left out. Such "
            f"files: {len(files):,}."
        )


def _matched(clean: list[ListedFile], noisy: list[ListedFile], where: str) -> list[tuple[str, str]]:
    clean_by_stem: dict[str, list[ListedFile]] = defaultdict(list)
    for found in clean:
        clean_by_stem[_stem(found)].append(found)
    noisy_by_stem: dict[str | None, list[ListedFile]] = defaultdict(list)
    for found in noisy:
        noisy_by_stem[_stem_among(found, clean_by_stem)].append(found)
    matched = [
        (_only_one(files, "clean").path, _only_one(noisy_by_stem[stem], "noisy").path)
        for stem, files in clean_by_stem.items()
        if stem in noisy_by_stem
    ]
    if not matched:
        raise InputError(
            f"{where}: no clean file has a noisy one of the same name, as a.gt.txt has a.txt or "
            "a.ocr.txt. The noisy files may also be in a folder of their own, named by --noisy."
        )
    _warn_of_lone([found for found in clean if _stem(found) not in noisy_by_stem], "noisy")
    _warn_of_lone(noisy_by_stem.get(None, []), "clean")
    return matched


def _two_subfolders(files: list[ListedFile], folder: str) -> tuple[str, str] | None:
    """Such as gt/ and ocr/, clean first."""
    names = {Path(found.relative).parts[0] for found in files if os.sep in found.relative}
    clean = [name for name in names if _CLEAN_FOLDER.fullmatch(name)]
    if len(names) != 2 or len(clean) != 1:
        return None
    (noisy,) = names.difference(clean)
    return os.path.join(folder, clean[0]), os.path.join(folder, noisy)


def _neighbours(files: list[ListedFile]) -> list[ListedFile]:
    """The text files in the folders of these."""
    folders = {(os.path.dirname(one.path), os.path.dirname(one.relative)) for one in files}
    return [
        ListedFile(os.path.join(folder, name), os.path.join(relative, name))
        for folder, relative in sorted(folders)
        for name in sorted(os.listdir(folder or os.curdir))
        if _holds_text(name) and os.path.isfile(os.path.join(folder, name))
    ]


def matched_files(clean_path: str, noisy_path: str | None) -> list[tuple[str, str]]:
    """The paths of each clean file and its noisy one, in the natural order of their names."""
    files = files_in(clean_path)
    if noisy_path is None:
        subfolders = _two_subfolders(files, clean_path) if os.path.isdir(clean_path) else None
        if subfolders:
            return matched_files(*subfolders)
        beside = files if os.path.isdir(clean_path) else _neighbours(files)
        noisy = [found for found in beside if not says_clean(found)]
        return _matched(list(filter(says_clean, files)), noisy, clean_path)
    noisy = files_in(noisy_path)
    in_both = {os.path.realpath(one.path) for one in files}
    in_both &= {os.path.realpath(one.path) for one in noisy}

    def belongs(found: ListedFile, is_clean: bool) -> bool:
        return os.path.realpath(found.path) not in in_both or says_clean(found) == is_clean

    clean = [found for found in files if belongs(found, is_clean=True)]
    noisy = [found for found in noisy if belongs(found, is_clean=False)]
    if set(map(_stem, clean)).isdisjoint(map(_stem, noisy)):
        clean = list(map(_without_folders_name, clean))
        noisy = list(map(_without_folders_name, noisy))
    return _matched(clean, noisy, f"{clean_path} and {noisy_path}")
