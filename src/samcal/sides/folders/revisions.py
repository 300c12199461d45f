"""Two git revisions as a `Side`. The bad one may be the working tree."""

from __future__ import annotations

import dataclasses
import os
import posixpath
import threading
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from samcal.errors import FileError, UsageError
from samcal.search.why.code import WORKING_TREE, Code, Step
from samcal.secrets import Text
from samcal.secrets.finding import worth_searching
from samcal.sides.changes import Change, Inside, Mixture
from samcal.sides.folders.changes import compare_trees, text_of
from samcal.sides.folders.git import Repository, WorkingTree
from samcal.sides.folders.listing import read_paths
from samcal.sides.folders.pair import TreePair
from samcal.sides.folders.side import SideOnWorker, TreeEnds, TreeSide, path_in
from samcal.sides.interface import Holding, NoSuchMixtureError
from samcal.workspaces import Files, Place
from samcal.workspaces.entries import (
    FOLDER_MODE,
    Contents,
    Entry,
    Kind,
    Scratch,
    Tree,
    folders_of,
    is_folder,
    is_real_folder,
    is_within,
    state_of,
    walk,
)

_FOLDER = Entry(Kind.FOLDER, FOLDER_MODE)
_NO_EDITS = (
    "The working tree is as that revision has it, but for files that git ignores. If your edits "
    "are committed, give an earlier one, as in --good-rev HEAD~."
)


@dataclass(frozen=True, kw_only=True)
class GitEnds(TreeEnds):
    repository: Repository
    good: str  # the id of a commit
    bad: str  # the same, or `WORKING_TREE`
    subfolder: str  # of the repository, in which the user is and the program runs; "" at the top
    scripts: tuple[str, ...] = ()  # the files of the working tree that the command runs

    @classmethod
    def named(cls, good: str, bad: str | None, kept: Collection[str]) -> GitEnds:
        here = os.path.realpath(os.getcwd())
        repository = Repository.around(here)
        top = repository.top
        return cls(
            root=top,
            repository=repository,
            good=_commit(repository, good),
            bad=WORKING_TREE if bad is None else _commit(repository, bad),
            subfolder=here.removeprefix(top).strip("/") if is_within(here, top) else "",
            kept=tuple(path_in(top, path) for path in kept),
        )

    def read(self) -> GitSide:
        return GitSide(self)


class GitSide(TreeSide):
    """Knows each revision by how it departs from the disk, so unchanged files are never read.

    An untracked file is a change if the working tree is the bad end. Else it is in every mixture.
    """

    same_label_hint = (
        "If the command hands the files to something that was started before it, such as Docker "
        "or a build server, give that {dir}, or add --in-place. If it builds outside the tree, "
        "an earlier run's build may be in the way: build in {tmp}."
    )

    def __init__(self, ends: GitEnds) -> None:
        self._scratch = Scratch()
        self._tree = WorkingTree(ends.repository, self._scratch, ends.outputs)
        self._departures: dict[str, Contents] = {WORKING_TREE: {}}
        self._steps: dict[Step, TreePair] = {}
        self._lock = threading.RLock()  # around all that is read when it is first needed
        self._compare(ends)
        # In a sub-folder, git would silently skip every file outside that.
        at_top = f"-C {posixpath.relpath('.', ends.subfolder)} " if ends.subfolder else ""
        self.patch_command = f"git {at_top}apply --whitespace=nowarn"

    def __reduce__(self) -> tuple[Any, ...]:
        return SideOnWorker, (self._ends, self.fingerprint())

    def keep_for_command(self, files: Collection[str]) -> None:
        paths = {os.path.relpath(file, self._ends.root) for file in files}
        if scripts := paths.intersection([*self._tree.tracked, *self._tree.untracked]):
            self._compare(dataclasses.replace(self._ends, scripts=tuple(sorted(scripts))))

    def holding(self, mixture: Mixture) -> Holding:
        ends = self._ends
        with self._lock:
            if revision := mixture.revision:
                contents = self._on_revision(mixture, revision)
            else:
                contents = self._state(ends.bad) | self.pair.contents(mixture)
                revision = ends.bad if mixture.applied else ends.good
        contents = self._with_folders(contents)
        # An untracked file may have been built, so it is left alone, and does not seem to be new.
        for path, entry in self._tree.on_disk(contents.keys() & self._tree.untracked).items():
            if state_of(contents[path]) == state_of(entry):
                del contents[path]
        is_checked_out = revision in (WORKING_TREE, self._head)
        git_files = {} if is_checked_out else self._tree.git_files(revision)
        return Holding(files=Files(contents, git_files))

    def code(self) -> Code:
        ends, has_ignored = self._ends, bool(self._tree.ignored)
        if ends.bad != WORKING_TREE:
            commits = ends.repository.commits(ends.good, ends.bad)
            return Code(commits, (), (), ends.scripts, has_ignored)
        head = self._head or ends.good
        commits = ends.repository.commits(ends.good, head)
        commits = commits._replace(bad=ends.bad, parents={**commits.parents, ends.bad: (head,)})
        edits = self.pair if head == ends.good else self._step(Step(head, ends.bad))
        untracked = tuple(path for path in self._tree.untracked if path in self.pair.changes)
        return Code(commits, tuple(edits.changes), untracked, ends.scripts, has_ignored)

    def step(self, step: Step) -> Change:
        return Change(step.name, "", "", opened=Inside(list(self._step(step).changes.values())))

    def title_of(self, commit: str) -> str:
        return self._ends.repository.text("log", "-1", "--no-show-signature", "--format=%s", commit)

    def patch(self, mixture: Mixture) -> bytes:
        step = Step.named(mixture.revision or "")
        if step is None:
            return super().patch(mixture)
        return self._step(step).patch(self._mixture_in(step, mixture))

    def patch_of_bad_end(self, mixture: Mixture) -> bytes:
        if mixture.revision is None:
            return super().patch_of_bad_end(mixture)
        pair = self._pair(self._state(self._ends.bad), self._on_revision(mixture, mixture.revision))
        return pair.patch(Mixture(frozenset(pair.changes)))

    def place(self) -> Place:
        ends, tree = self._ends, self._tree
        return Place(
            path=ends.root,
            root=ends.root,
            placeholder="dir",
            copy_name=os.path.basename(ends.root) or "root",
            sources=[*tree.tracked, *tree.untracked],
            skipped=ends.outputs,
            subfolder=ends.subfolder,
            git_folders=ends.repository.folders,
            built=self._built,
        )

    def fingerprint(self) -> bytes:
        return self._ends.good.encode() + self.pair.fingerprint(self._new_files, shared=False)

    def chooses_program(self, program: str) -> bool:
        return "/" in program and is_within(os.path.abspath(program), self._ends.root)

    def texts(self) -> Iterator[Text]:
        yield from super().texts()
        paths = (*self._tree.tracked, *self._tree.untracked, *self._tree.ignored)
        credentials = [path for path in paths if worth_searching(path, 0, False)]
        for path, entry in read_paths(self._ends.root, credentials).items():
            if worth_searching(path, entry.size, False):
                yield Text(path, os.fsdecode(text_of(entry) or b""))

    def texts_at(self, revision: str, seen: set[str]) -> Iterator[Text]:
        trees: list[Mapping[str, Entry | None]]
        if step := Step.named(revision):
            changes = self._step(step).changes.values()
            trees = [end for change in changes for end in (change.before, change.after)]
        else:
            with self._lock:
                trees = [self._state(revision)]
        for path, entry in (item for tree in trees for item in tree.items()):
            if entry and entry.digest not in seen and worth_searching(path, entry.size, True):
                seen.add(entry.digest)
                yield Text(path, os.fsdecode(text_of(entry) or b""))

    @cached_property
    def _head(self) -> str | None:
        return self._ends.repository.resolve("HEAD")

    def _compare(self, ends: GitEnds) -> None:
        """Find the changes between the ends."""
        self._ends = ends
        good = self._departures_of(ends.good)
        self._new_scripts = [path for path in ends.scripts if path in good and good[path] is None]
        super().__init__(self._pair(self._state(ends.good), self._state(ends.bad)))
        self.notes = list(self._tree.notes)
        if not self.changes and ends.bad == WORKING_TREE and not self._new_scripts:
            self.notes.append(_NO_EDITS)

    def _step(self, step: Step) -> TreePair:
        with self._lock:
            if step not in self._steps:
                self._steps[step] = self._pair(*map(self._state, step))
            return self._steps[step]

    def _mixture_in(self, step: Step, mixture: Mixture) -> Mixture:
        """Return what a mixture has of a step. The files that it applies are kept, and no part."""
        left_out = {path[1:] for path in mixture.left_out if path[0] == step.name}
        files = {name for name in self._step(step).changes if (name,) not in left_out}
        versions = {
            path[1:]: text for path, text in mixture.versions.items() if path[0] == step.name
        }
        return Mixture(
            frozenset(files - mixture.applied), frozenset(p for p in left_out if p[1:]), versions
        )

    def _on_revision(self, mixture: Mixture, revision: str) -> Contents:
        """Return a revision with some files as the bad end has them, and parts of steps undone."""
        try:
            # All that differs between the ends is written, so that builds treat every commit alike.
            contents = self._tree.on_disk(self.pair.varying_paths) | self._state(revision)
        except FileError as error:
            raise NoSuchMixtureError(str(error)) from error
        for name in mixture.applied:
            change = self.pair.changes[name]
            contents |= dict.fromkeys(change.before) | change.after
        names = {path[0] for path in (*mixture.left_out, *mixture.versions)}
        for step in filter(None, map(Step.named, sorted(names))):
            pair, undone = self._step(step), self._mixture_in(step, mixture)
            kept = mixture.applied.intersection(pair.changes)
            made = pair.contents(Mixture(frozenset(pair.changes)))
            wanted = pair.contents(dataclasses.replace(undone, applied=undone.applied | kept))
            for path in made:
                before, after = (None if is_folder(e) else e for e in (made[path], wanted[path]))
                if state_of(before) != state_of(after):
                    self._edit(contents, path, before, after, Step(step.top, revision))
        return contents

    def _edit(
        self, contents: Contents, path: str, before: Entry | None, after: Entry | None, since: Step
    ) -> None:
        """Make an edit in a later revision, which may have renamed or edited the file again."""
        current = (self._tree.on_disk([path]) | contents)[path]
        if current is None and before is not None:
            renamed = (c for c in self._step(since).changes.values() if c.old_path == path)
            path = next((change.name for change in renamed), path)
            current = (self._tree.on_disk([path]) | contents)[path]
        if state_of(current) in (state_of(before), state_of(after)):
            contents[path] = after
        elif current and before and after and (merged := self._tree.merged(current, before, after)):
            contents[path] = merged
        else:
            raise NoSuchMixtureError(f"those lines of {path} have been changed again since")

    def _pair(self, *states: Contents) -> TreePair:
        on_disk = self._tree.on_disk(states[0].keys() | states[1].keys())
        trees: list[Tree] = []
        for state in states:
            files = {path: entry for path, entry in (on_disk | state).items() if entry}
            trees.append(dict.fromkeys(folders_of(files), _FOLDER) | files)
        changes = compare_trees(*trees)
        return TreePair(trees[0], trees[1], changes, self._scratch, self._tree.as_stored)

    def _state(self, revision: str) -> Contents:
        """Return how a revision departs from the disk, with what is kept as the bad end has it."""

        def is_kept(path: str) -> bool:
            return path in self._new_scripts or self._ends.keeps(path)

        own, bad = self._departures_of(revision), self._departures_of(self._ends.bad)
        state = {path: entry for path, entry in own.items() if not is_kept(path)}
        for path in filter(is_kept, bad):
            if bad[path] or path not in self._new_scripts:  # One that no commit has is the disk's.
                state[path] = bad[path]
        return state

    def _departures_of(self, revision: str) -> Contents:
        if revision not in self._departures:
            untracked = self._tree.untracked if self._ends.bad == WORKING_TREE else ()
            self._departures[revision] = dict.fromkeys(untracked) | self._tree.to_reach(revision)
        return self._departures[revision]

    def _with_folders(self, contents: Contents) -> Contents:
        """Add the folders that are needed, and have the others go if they are empty."""
        present = [path for path, entry in contents.items() if entry]
        needed = folders_of([*present, f"{self._ends.subfolder}/."])
        return dict.fromkeys(folders_of(contents)) | contents | dict.fromkeys(needed, _FOLDER)

    def _built(self) -> Iterator[str]:
        """Yield the ignored files that are newer than a change, and so may be built from it."""
        root = self._ends.root
        changed = [path for path in self.pair.varying_paths if os.path.lexists(f"{root}/{path}")]
        files = [path for path in changed if not is_real_folder(f"{root}/{path}")]
        oldest = min((os.lstat(f"{root}/{path}").st_mtime_ns for path in files), default=0)
        for ignored in self._tree.ignored:
            inner = walk(f"{root}/{ignored}") if ignored.endswith("/") else [""]
            for path in (ignored + name for name in inner):
                location = f"{root}/{path}"
                if not is_real_folder(location) and os.lstat(location).st_mtime_ns >= oldest:
                    yield path


def _commit(repository: Repository, revision: str) -> str:
    commit = repository.resolve(revision)
    if commit is None:
        raise UsageError(f"git knows no commit {revision!r} in {repository.top}")
    return commit
