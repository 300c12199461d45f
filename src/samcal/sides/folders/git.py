"""Asks git how the working tree differs from a commit, and what a checkout of that would write.

Git alone says what a file is, with its filters and line ends. It works on a copy of the index, and
writes objects to a scratch folder, so the repository is only ever read.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import threading
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from samcal.errors import FileError, UsageError
from samcal.search.why.parts import Commits
from samcal.sides.folders.changes import check_count, read_paths
from samcal.sides.lists import gaps, matches
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Kind,
    Scratch,
    create,
    is_folder,
    read_entry,
    without_outputs,
)
from samcal.workspaces.git import repository_folders, run_git, variables_with

_ABSENT_MODE = "000000"
_SUBMODULE_MODE = "160000"


@dataclass(frozen=True)
class Repository:
    top: str  # the top folder of its working tree
    folders: tuple[str, ...]  # the one with its index, and the shared one if that is another

    @classmethod
    def around(cls, folder: str, variables: Mapping[str, str] = os.environ) -> Repository:
        try:
            top, *folders = repository_folders(folder, variables, "--show-toplevel")
        except FileError as error:
            raise UsageError(f"a revision needs a git working tree, but {error}") from None
        return cls(top, tuple(folders))

    def resolve(self, revision: str) -> str | None:
        """Return the id of the commit that a revision names, or None if it names none."""
        try:
            # In two steps, since ^{commit} would become part of a search such as ":/fix".
            for_object = ("rev-parse", "--verify", "--quiet", "--end-of-options")
            return self.text(*for_object, f"{self.text(*for_object, revision)}^{{commit}}")
        except FileError:
            return None

    def commits(self, good: str, bad: str) -> Commits:
        """Return the history between two commits."""
        lines = self.text(
            "rev-list", "--parents", "--topo-order", "--reverse", bad, f"^{good}", "--"
        )
        parents = {commit: tuple(rest) for commit, *rest in map(str.split, lines.splitlines())}
        merge_bases = []
        with contextlib.suppress(FileError):  # as where a shallow clone has none
            merge_bases = self.text("merge-base", "--all", good, bad).split()
        return Commits(good, bad, parents, tuple(base for base in merge_bases if base != good))

    def git(self, *arguments: str, stdin: bytes = b"", **variables: str) -> bytes:
        variables = {"GIT_DIR": self.folders[0], "GIT_WORK_TREE": self.top, **variables}
        return run_git(arguments, variables["GIT_WORK_TREE"], variables_with(**variables), stdin)

    def text(self, *arguments: str) -> str:
        return self.git(*arguments).decode(errors="replace").strip()

    def paths(self, *arguments: str, **variables: str) -> list[str]:
        """Return what a command prints with -z."""
        return os.fsdecode(self.git(*arguments, stdin=b"", **variables)).split("\0")[:-1]


class _Difference(NamedTuple):
    """A path in which the working tree differs from a commit."""

    mode: str  # in the commit
    object_id: str
    working_mode: str


class WorkingTree:
    """A working tree, with its submodules, as it was when this was made."""

    def __init__(self, repository: Repository, scratch: Scratch, outputs: Collection[str]) -> None:
        self.repository = repository
        self.notes: dict[str, None] = {}
        self._scratch = scratch
        self._outputs = outputs
        self._index = f"{scratch.new_folder()}/index"
        with contextlib.suppress(FileNotFoundError):
            shutil.copy2(f"{repository.folders[0]}/index", self._index)
        self._omitted: set[str] = set()  # by a sparse checkout
        self._submodules: dict[str, WorkingTree] = {}
        self.tracked: set[str] = set()
        for line in repository.paths("ls-files", "-z", "--stage", "-t"):
            details, _, path = line.partition("\t")
            location = f"{repository.top}/{path}"
            if details.startswith("S") and not os.path.lexists(location):
                self._omitted.add(path)
            elif not details.startswith(_SUBMODULE_MODE, 2):
                self.tracked.add(path)
            elif os.path.exists(f"{location}/.git"):
                inner = Repository.around(location, variables_with())
                self._submodules[path] = WorkingTree(inner, scratch, outputs)
        check_count(repository.top, len(self.tracked))
        for folder, submodule in self._submodules.items():
            self.tracked.update(f"{folder}/{path}" for path in submodule.tracked)
        self._checked_out: dict[tuple[str, _Difference], Entry] = {}
        self._on_disk: Contents = {}
        # The disk is asked once, now. Later it may hold a mixture, or a newer edit.
        self.head = repository.resolve("HEAD")
        self._base = self.head or self._nothing
        self._edits = self._raw_diff("diff", "--ignore-submodules=dirty", self._base)
        self._lock = threading.RLock()
        self.on_disk(self._edits)

    @cached_property
    def untracked(self) -> list[str]:
        """Return the files that git neither tracks nor ignores, but for whole repositories."""
        others = self.repository.paths("ls-files", "-z", "--others", "--exclude-standard")
        check_count(self.repository.top, len(others))
        files = (path for path in others if not path.endswith("/"))
        paths = without_outputs(self.repository.top, files, self._outputs)
        for folder, inner in self._submodules.items():
            paths += [f"{folder}/{path}" for path in inner.untracked]
        return paths

    @cached_property
    def ignored(self) -> list[str]:
        """Return the files and the whole folders that git ignores."""
        options = ("--others", "--ignored", "--exclude-standard", "--directory")
        return self.repository.paths("ls-files", "-z", *options)

    def to_reach(self, commit: str) -> Contents:
        """Return the tracked files that a checkout of a commit would write, or remove."""
        with self._lock:
            options = "-r", "--ignore-submodules=none"
            differences = self._raw_diff("diff-tree", *options, commit, self._base)
            for path, edit in self._edits.items():
                committed = differences.get(path, edit)
                differences[path] = committed._replace(working_mode=edit.working_mode)
            links = {
                path: differences.pop(path)
                for path, difference in list(differences.items())
                if _SUBMODULE_MODE in (difference.mode, difference.working_mode)
            }
            contents = self._check_out(commit, differences)
        for path in links.keys() - self._submodules.keys():
            note = f"The submodule {path} is not checked out, so its changes are not tried."
            self.notes[note] = None
        for path, inner in self._submodules.items():
            inner_commit = inner._commit_of_link(path, links.get(path))
            for name, entry in inner.to_reach(inner_commit).items():
                contents[f"{path}/{name}"] = entry
            self.notes.update(inner.notes)
        self.on_disk(contents)  # before any of them can be written in place
        return contents

    def on_disk(self, paths: Collection[str]) -> Contents:
        """Return the files that some paths had when they were first asked for."""
        with self._lock:
            unread = [path for path in paths if path not in self._on_disk]
            found = read_paths(self.repository.top, unread)
            for path in unread:
                entry = None if is_folder(found.get(path)) else found.get(path)
                self._on_disk[path] = entry and self._scratch.snapshot(entry)
            return {path: self._on_disk[path] for path in paths}

    def git_files(self, commit: str) -> Contents:
        """Return the HEAD and the index with which git takes a commit to be checked out."""
        head = read_entry(f"{self.repository.folders[0]}/HEAD")
        index = read_entry(self._index_of(commit))
        assert head
        if head.read().endswith(b"/.invalid\n"):  # With reftables, this file is only a stub.
            return {"index": index}
        return {"HEAD": head.with_content(f"{commit}\n".encode()), "index": index}

    def as_stored(self, path: str, entry: Entry) -> Entry:
        """Return a file as git would store it. That is what `git apply` compares a patch with."""
        for folder, inner in self._submodules.items():
            if path.startswith(f"{folder}/"):
                return inner.as_stored(path.removeprefix(f"{folder}/"), entry)
        if entry.kind is not Kind.FILE:
            return entry
        objects = self._scratch.new_folder()
        object_id = self._object_id(path, entry.read(), "-w", GIT_OBJECT_DIRECTORY=objects)
        stored = self.repository.git("cat-file", "blob", object_id, GIT_OBJECT_DIRECTORY=objects)
        return entry.with_content(stored)._replace(digest=object_id)

    def merged(self, ours: Entry, base: Entry, theirs: Entry) -> Entry | None:
        """Make in our file the edit from a base to theirs. Return None if they conflict."""
        folder, entries = self._scratch.new_folder(), (ours, base, theirs)
        locations = [f"{folder}/{number}" for number in range(3)]
        for location, entry in zip(locations, entries, strict=True):
            create(location, entry._replace(kind=Kind.FILE, mode=0o600))
        content: bytes | None
        try:
            content = self.repository.git("merge-file", "--stdout", "--quiet", *locations)
        except FileError:  # Git also refuses an edit whose neighbours have changed.
            content = _edited_without_context(*(entry.read().splitlines(True) for entry in entries))
        mode = ours.mode if theirs.mode == base.mode else theirs.mode
        return None if content is None else ours.with_content(content)._replace(mode=mode)

    @property
    def _nothing(self) -> str:
        return self.repository.text("hash-object", "-t", "tree", os.devnull)

    def _raw_diff(self, command: str, *arguments: str) -> dict[str, _Difference]:
        options = ("--raw", "-z", "--no-renames", "--no-abbrev", *arguments, "--")
        fields = self.repository.paths(command, *options, GIT_INDEX_FILE=self._index)
        differences = {}
        for details, path in zip(fields[::2], fields[1::2], strict=True):
            mode, working_mode, object_id, *_ = details.removeprefix(":").split()
            if path not in self._omitted:
                differences[path] = _Difference(mode, object_id, working_mode)
        return differences

    def _commit_of_link(self, path: str, link: _Difference | None) -> str:
        """Return what this submodule has in a commit of the repository around it."""
        if link is None:
            return self._base
        if link.mode != _SUBMODULE_MODE:
            return self._nothing
        if not self.repository.resolve(link.object_id):
            raise FileError(
                f"the submodule {path} lacks the commit {link.object_id[:12]}; "
                "run `git fetch` in it"
            )
        return link.object_id

    def _check_out(self, commit: str, differences: Mapping[str, _Difference]) -> Contents:
        self.on_disk(differences)
        wanted = [
            path
            for path, difference in differences.items()
            if difference.mode != _ABSENT_MODE and (path, difference) not in self._checked_out
        ]
        if wanted:
            folder = self._scratch.new_folder()
            # Git prefers the attributes on disk, and finds the commit's only in an empty tree. But
            # in the user's own, a filter may find its script.
            has_other_attributes = any(path.endswith(".gitattributes") for path in differences)
            self.repository.git(
                *("checkout-index", f"--prefix={folder}/", "-z", "--stdin"),
                stdin=b"".join(os.fsencode(path) + b"\0" for path in wanted),
                GIT_INDEX_FILE=self._index_of(commit),
                GIT_WORK_TREE=folder if has_other_attributes else self.repository.top,
            )
            written = read_paths(folder, wanted)
            for path in wanted:
                entry = self._like_the_users(path, written[path], differences[path])
                self._checked_out[path, differences[path]] = entry
        return {path: self._checked_out.get((path, differences[path])) for path in differences}

    def _like_the_users(self, path: str, entry: Entry, difference: _Difference) -> Entry:
        """Give a committed file the permissions and line ends on disk, as far as git is blind."""
        working = self._on_disk[path]
        if working is None or Kind.LINK in (entry.kind, working.kind):
            return entry
        mode = working.mode
        if difference.working_mode not in (difference.mode, _ABSENT_MODE):
            mode = mode & ~0o111 if mode & 0o100 else mode | (mode & 0o444) >> 2
        text, has_crlf = entry.read(), b"\r\n" in working.read()
        respelt = text.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n" if has_crlf else b"\n")
        if respelt != text and self._object_id(path, respelt) == difference.object_id:
            entry = entry.with_content(respelt)
        return entry._replace(mode=mode)

    def _object_id(self, path: str, content: bytes, *options: str, **variables: str) -> str:
        arguments = ("hash-object", *options, "--stdin", f"--path={path}")
        return self.repository.git(*arguments, stdin=content, **variables).decode().strip()

    def _index_of(self, commit: str) -> str:
        index = f"{self._index}-{commit}"
        if not os.path.exists(index):
            draft = f"{self._scratch.new_folder()}/index"
            self.repository.git(
                "read-tree", "--no-recurse-submodules", commit, GIT_INDEX_FILE=draft
            )
            os.replace(draft, index)
        return index


def _edited_without_context(
    ours: list[bytes], base: list[bytes], theirs: list[bytes]
) -> bytes | None:
    """Make each edit where its own lines, or they and one neighbour, stand just once in ours."""
    text = b"\n" + b"".join(ours)
    for olds, news in gaps(matches(base, theirs), len(base), len(theirs)):
        if not olds and not news:
            continue
        old, new = b"".join(base[i] for i in olds), b"".join(theirs[j] for j in news)
        above, below = b"".join(base[: olds.start][-1:]), b"".join(base[olds.stop :][:1])
        for before, after in ((b"", b""), (above, b""), (b"", below)):
            sought = b"\n" + before + old + after
            if any(map(str.isalnum, os.fsdecode(sought))) and text.count(sought) == 1:
                text = text.replace(sought, b"\n" + before + new + after)
                break
        else:
            return None
    return text[1:]
