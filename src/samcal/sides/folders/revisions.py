"""Two git revisions as a `Side`. The bad one may be the working tree."""

from __future__ import annotations

import dataclasses
import functools
import os
import posixpath
import threading
from collections.abc import Collection, Iterator
from typing import Any

from samcal.errors import FileError, UsageError
from samcal.search.why.parts import WORKING_TREE, Code, Step
from samcal.secrets import Text
from samcal.secrets.finding import worth_searching
from samcal.sides.changes import BAD, GOOD, Change, Inside, Mixture
from samcal.sides.folders.changes import own_outputs, read_paths
from samcal.sides.folders.git import Repository, WorkingTree
from samcal.sides.folders.side import (
    UNREADABLE,
    SideOnWorker,
    TreeEnds,
    TreeSide,
    path_in,
    texts_in,
)
from samcal.sides.interface import NoSuchMixtureError
from samcal.workspaces import Files, Place
from samcal.workspaces.entries import (
    Contents,
    Entry,
    Kind,
    Scratch,
    Tree,
    as_file_error,
    folders_of,
    is_folder,
    is_real_folder,
    is_within,
    state_of,
    walk,
)
from samcal.workspaces.in_place import make_readable

_FOLDER = Entry(Kind.FOLDER, 0o755)
_NO_EDITS = (
    "The working tree is as that revision has it, but for files that git ignores. If your edits "
    "are committed, give an earlier one, as in --good-rev HEAD~."
)


def open_revisions(good: str, bad: str | None, kept: Collection[str]) -> GitSide:
    here = os.path.realpath(os.getcwd())
    repository = Repository.around(here)
    top = repository.top
    ends = TreeEnds(
        root=top,
        good=_commit(repository, good),
        bad=WORKING_TREE if bad is None else _commit(repository, bad),
        kept=tuple(path_in(top, path) for path in kept),
        outputs=own_outputs(),
        git_folders=repository.folders,
        subfolder=here.removeprefix(top).strip("/") if is_within(here, top) else "",
    )
    make_readable([top])
    with as_file_error(UNREADABLE):
        return GitSide(ends)


class GitSide(TreeSide):
    """Knows each revision by how it departs from the disk, so unchanged files are never read.

    An untracked file is a change if the working tree is the bad end. Else it is in every mixture.
    """

    same_label_hint = (
        "If the command hands the files to something that was started before it, such as Docker "
        "or a build server, give that {dir}, or add --in-place. If it builds outside the tree, "
        "an earlier run's build may be in the way: build in {tmp}."
    )

    def __init__(self, ends: TreeEnds) -> None:
        self._scratch = Scratch()
        self._repository = Repository(ends.root, ends.git_folders)
        self._working = WorkingTree(self._repository, self._scratch, ends.outputs)
        self._departures: dict[str, Contents] = {WORKING_TREE: {}}
        self._steps: dict[Step, TreeSide] = {}
        self._lock = threading.RLock()  # around all that is read when it is first needed
        self._compare(ends)

    def __reduce__(self) -> tuple[Any, ...]:
        return SideOnWorker, (GitSide, self._ends, self.fingerprint())

    def keep_for_command(self, files: Collection[str]) -> None:
        paths = {os.path.relpath(file, self._ends.root) for file in files}
        if scripts := paths.intersection([*self._working.tracked, *self._working.untracked]):
            self._compare(self._ends._replace(scripts=tuple(sorted(scripts))))

    def holding(self, mixture: Mixture) -> Files:
        ends = self._ends
        with self._lock:
            if revision := mixture.revision:
                contents = self._on_revision(mixture, revision)
            else:
                contents = self._state(ends.bad) | self.contents(mixture)
                revision = ends.bad if mixture.applied else ends.good
        # The folders that are needed are added, and the others go if they are empty.
        present = [path for path, entry in contents.items() if entry]
        needed = dict.fromkeys(folders_of([*present, f"{ends.subfolder}/."]), _FOLDER)
        contents = dict.fromkeys(folders_of(contents)) | contents | needed
        # An untracked file may have been built, so it is left alone, and does not seem to be new.
        for path, entry in self._working.on_disk(contents.keys() & self._working.untracked).items():
            if state_of(contents[path]) == state_of(entry):
                del contents[path]
        is_checked_out = revision in (WORKING_TREE, self._working.head)
        git_files = {} if is_checked_out else self._working.git_files(revision)
        return Files(contents, git_files)

    def code(self) -> Code:
        """Say what else the search may know of the ends."""
        ends, has_ignored = self._ends, bool(self._working.ignored)
        if ends.bad != WORKING_TREE:
            commits = self._repository.commits(ends.good, ends.bad)
            return Code(commits, (), (), ends.scripts, has_ignored)
        head = self._working.head or ends.good
        commits = self._repository.commits(ends.good, head)
        commits = commits._replace(bad=ends.bad, parents={**commits.parents, ends.bad: (head,)})
        edits = self if head == ends.good else self._step(Step(head, ends.bad))
        untracked = tuple(path for path in self._working.untracked if path in self.by_name)
        return Code(commits, tuple(edits.by_name), untracked, ends.scripts, has_ignored)

    def step(self, step: Step) -> Change:
        """Return a step between two of the commits in `code`, with its files as parts."""
        return Change(step.name, "", "", opened=Inside(self._step(step).changes))

    def title_of(self, commit: str) -> str:
        """Return the first line of a commit's message."""
        return self._repository.text("log", "-1", "--no-show-signature", "--format=%s", commit)

    def patch(self, mixture: Mixture, of_bad_end: bool = False) -> bytes:
        revision = mixture.revision
        if revision and of_bad_end:
            pair = self._between(self._state(self._ends.bad), self._on_revision(mixture, revision))
            return pair.patch(Mixture(frozenset(pair.by_name)))
        if step := Step.named(revision or ""):
            return self._step(step).patch(self._mixture_in(step, mixture))
        return super().patch(mixture, of_bad_end)

    def patch_command(self, is_binary: bool) -> str:
        """Return the shell line that applies a diff to the bad end."""
        # In a sub-folder, git would silently skip every file outside that.
        subfolder = self._ends.subfolder
        at_top = f"-C {posixpath.relpath('.', subfolder)} " if subfolder else ""
        return f"git {at_top}apply --whitespace=nowarn"

    def place(self) -> Place:
        place = self._ends.place(
            [*self._working.tracked, *self._working.untracked], self._ends.outputs
        )
        return dataclasses.replace(place, built=functools.cache(lambda: list(self._built())))

    def fingerprint(self) -> bytes:
        return self._ends.good.encode() + self._digest_with(shared={})

    def chooses_program(self, program: str) -> bool:
        return "/" in program and is_within(os.path.abspath(program), self._ends.root)

    def texts(self) -> Iterator[Text]:
        yield from super().texts()
        paths = (*self._working.tracked, *self._working.untracked, *self._working.ignored)
        credentials = [path for path in paths if worth_searching(path, 0, False)]
        yield from texts_in(read_paths(self._ends.root, credentials), differs=False)

    def texts_at(self, revision: str, seen: set[str]) -> Iterator[Text]:
        """Yield the `texts` of a commit or a step, but for digests in `seen`, which grows."""
        step = Step.named(revision)
        with self._lock:
            trees = self._step(step).changed_trees() if step else [self._state(revision)]
        for path, entry in (item for tree in trees for item in tree.items()):
            if entry and entry.digest not in seen:
                seen.add(entry.digest)
                yield from texts_in({path: entry}, differs=True)

    def _compare(self, ends: TreeEnds) -> None:
        """Find the changes between the ends."""
        self._ends = ends
        good = self._departures_of(ends.good)
        self._new_scripts = [path for path in ends.scripts if path in good and good[path] is None]
        trees = self._trees(self._state(ends.good), self._state(ends.bad))
        super().__init__(*trees, self._scratch, self._working.as_stored)
        self.notes = list(self._working.notes)
        if not self.changes and ends.bad == WORKING_TREE and not self._new_scripts:
            self.notes.append(_NO_EDITS)

    def _step(self, step: Step) -> TreeSide:
        with self._lock:
            if step not in self._steps:
                self._steps[step] = self._between(*map(self._state, step))
            return self._steps[step]

    def _mixture_in(self, step: Step, mixture: Mixture) -> Mixture:
        """Return what a mixture has of a step. The files that it applies are kept, and no part."""
        left_out = {path[1:] for path in mixture.left_out if path[0] == step.name}
        files = {name for name in self._step(step).by_name if (name,) not in left_out}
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
            contents = self._working.on_disk(self.varying_paths) | self._state(revision)
        except FileError as error:
            raise NoSuchMixtureError(str(error)) from error
        for name in mixture.applied:
            change = self.by_name[name]
            contents |= dict.fromkeys(change.before) | change.after
        names = {path[0] for path in (*mixture.left_out, *mixture.versions)}
        for step in filter(None, map(Step.named, sorted(names))):
            pair, undone = self._step(step), self._mixture_in(step, mixture)
            kept = mixture.applied.intersection(pair.by_name)
            made = pair.contents(Mixture(frozenset(pair.by_name)))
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
        current = (self._working.on_disk([path]) | contents)[path]
        if current is None and before is not None:
            renamed = (c for c in self._step(since).changes if c.old_path == path)
            path = next((change.name for change in renamed), path)
            current = (self._working.on_disk([path]) | contents)[path]
        if state_of(current) in (state_of(before), state_of(after)):
            contents[path] = after
        elif (
            current
            and before
            and after
            and (merged := self._working.merged(current, before, after))
        ):
            contents[path] = merged
        else:
            raise NoSuchMixtureError(f"those lines of {path} have been changed again since")

    def _trees(self, old: Contents, new: Contents) -> tuple[Tree, Tree]:
        """Return the trees of two departures from the disk, as far as either departs."""
        on_disk = self._working.on_disk(old.keys() | new.keys())
        trees: list[Tree] = []
        for state in (old, new):
            files = {path: entry for path, entry in (on_disk | state).items() if entry}
            trees.append(dict.fromkeys(folders_of(files), _FOLDER) | files)
        return trees[GOOD], trees[BAD]

    def _between(self, old: Contents, new: Contents) -> TreeSide:
        return TreeSide(*self._trees(old, new), self._scratch, self._working.as_stored)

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
            untracked = self._working.untracked if self._ends.bad == WORKING_TREE else ()
            self._departures[revision] = dict.fromkeys(untracked) | self._working.to_reach(revision)
        return self._departures[revision]

    def _built(self) -> Iterator[str]:
        """Yield the ignored files that are newer than a change, and so may be built from it."""
        root = self._ends.root
        changed = [path for path in self.varying_paths if os.path.lexists(f"{root}/{path}")]
        files = [path for path in changed if not is_real_folder(f"{root}/{path}")]
        oldest = min((os.lstat(f"{root}/{path}").st_mtime_ns for path in files), default=0)
        for ignored in self._working.ignored:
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
