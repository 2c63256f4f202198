"""Putting finished files in the place of old ones, all or none, with the old ones' permissions, owners and links."""

import errno
import os
import shutil
import stat
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

from ctstudio.common.staging import is_staging

HEAD_BYTES = 512


@dataclass(frozen=True)
class Replacement:
    """One file or folder that is to take its place, or with no `new`, an old file that is to go."""

    path: Path  # as the user named it
    target: Path  # where its links lead
    staging: Path
    new: Path | None

    def flush(self) -> None:
        """Some file systems report a full disk only now."""
        for file in filter(Path.is_file, [self.new, *self.new.rglob("*")] if self.new else []):
            with file.open("rb+") as written:
                os.fsync(written.fileno())

    def carry_out(self, undoing: ExitStack, tidying: ExitStack, *, is_last: bool, over_folders: bool) -> None:
        """Add to `undoing` what brings the old state back, and to `tidying` what is to follow a success."""
        new, target = self.new, self.target
        old = self.staging / ("old" if self.path.name != "old" else "older")
        if new is None:
            _move(target, old, undoing)
        elif self.staging.parent == target:
            _fill(target, new, undoing)
        elif not target.exists():
            _move(new, target, undoing)
        elif new.is_dir():
            _take_attributes(target, new)
            if not over_folders:
                _require_empty(target)
            _move(target, old, undoing)
            _move(new, target, undoing)
        elif target.stat().st_nlink > 1 or not _replace_file(new, target, None if is_last else old, undoing):
            _rewrite(target, new, undoing, tidying)
        tidying.callback(_flush_folder, target.parent)


def is_empty(folder: Path) -> bool:
    return all(map(is_staging, folder.iterdir()))


def is_fixed_folder(target: Path) -> bool:
    """Whether this is a folder that no other can take the place of, so that it must be filled."""
    if not target.is_dir():
        return False
    return os.path.ismount(target) or target.samefile(os.curdir) or not os.access(target.parent, os.W_OK)


def _require_empty(folder: Path) -> None:
    if not is_empty(folder):
        raise OSError(errno.ENOTEMPTY, os.strerror(errno.ENOTEMPTY))


def _move(source: Path, target: Path, undoing: ExitStack) -> None:
    source.replace(target)
    undoing.callback(target.replace, source)


def _fill(folder: Path, new: Path, undoing: ExitStack) -> None:
    _require_empty(folder)
    for entry in sorted(new.iterdir()):
        _move(entry, folder / entry.name, undoing)


def _replace_file(new: Path, target: Path, old: Path | None, undoing: ExitStack) -> bool:
    """Return False for a file that may be written but not replaced: a mounted one, or another user's in /tmp."""
    _take_attributes(target, new)
    if old:
        try:
            os.link(target, old)
        except OSError:
            shutil.copy2(target, old)
    try:
        new.replace(target)
    except OSError as error:
        if error.errno not in (errno.EBUSY, errno.EPERM):
            raise
        return False
    if old:
        undoing.callback(old.replace, target)
    return True


def _rewrite(target: Path, new: Path, undoing: ExitStack, tidying: ExitStack) -> None:
    """Write into the file itself, which alone keeps its hard links.

    That is no single step. So the old content lies beside it meanwhile, under a name that is never taken for litter.
    """
    copy = target.with_name(f"old-{os.urandom(3).hex()}-{target.name[-60:]}")
    hidden = new.with_name(copy.name)
    shutil.copy2(target, hidden)
    _take_attributes(target, hidden)
    with hidden.open("rb+") as copied:
        os.fsync(copied.fileno())
    hidden.replace(copy)

    def restore() -> None:
        _copy_into(target, copy)
        copy.unlink()

    undoing.callback(restore)
    tidying.callback(copy.unlink)
    _copy_into(target, new)


def _copy_into(target: Path, source: Path) -> None:
    """The head comes last, so that a file that is half old and half new cannot be opened."""
    with source.open("rb") as content, target.open("rb+") as file:
        if hasattr(os, "lockf"):
            with suppress(OSError):  # two writers take turns, where the file system has locks
                os.lockf(file.fileno(), os.F_LOCK, 0)
        head = content.read(HEAD_BYTES)
        file.write(bytes(len(head)))
        shutil.copyfileobj(content, file)
        file.truncate()
        os.fsync(file.fileno())
        file.seek(0)
        file.write(head)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):  # only its owner may
        os.utime(target, ns=(source.stat().st_atime_ns, source.stat().st_mtime_ns))


def _take_attributes(old: Path, new: Path) -> None:
    """Give `new` the owner, group, mode and access lists of `old`, as far as this user and the file system allow."""
    before, written = old.stat(), new.stat()
    if hasattr(os, "chown"):
        for owner, group in ((-1, before.st_gid), (before.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)
    with suppress(OSError):
        os.utime(new, ns=(written.st_atime_ns, written.st_mtime_ns))
    if new.stat().st_gid != before.st_gid:  # another group must not gain the rights of the old one
        with suppress(OSError):
            new.chmod(stat.S_IMODE(before.st_mode) & ~stat.S_IRWXG | (before.st_mode & stat.S_IRWXO) << 3)


def _flush_folder(folder: Path) -> None:
    """Make the new name outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
