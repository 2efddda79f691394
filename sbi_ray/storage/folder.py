"""A store in a local or mounted folder."""

import errno
import os
import secrets
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from stat import S_ISREG

from sbi_ray.errors import InputError, StorageError
from sbi_ray.storage import layout

_NO_HARD_LINKS = (errno.EPERM, errno.ENOTSUP, errno.ENOSYS)
# People move these to a larger disk. Any other link may lead into a run that must stay whole.
_MAY_BE_LINKS = (layout.RUNS, layout.CHECKPOINTS, layout.SAVED)


class FolderStore:
    def __init__(self, root: Path) -> None:
        self.location = str(root)
        self._root = root

    def check(self) -> None:
        # The folder itself is made by the first write, so a refused run leaves nothing behind.
        root = self._root.absolute()
        nearest = next(folder for folder in (root, *root.parents) if folder.exists())
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(
                f"{self.location}: cannot be written to ({error.strerror}). Choose another folder."
            ) from None

    def read(self, key: str) -> bytes | None:
        try:
            return (self._root / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        path = self._root / key
        with _draft(path, content) as draft:
            draft.replace(path)

    def create(self, key: str, content: bytes) -> bool:
        path = self._root / key
        with _draft(path, content) as draft:
            try:
                path.hardlink_to(draft)  # unlike a rename, fails if the name is taken
            except FileExistsError:
                return self.read(key) == content
            except OSError as error:
                if error.errno not in _NO_HARD_LINKS:
                    raise
                if path.exists():
                    return self.read(key) == content
                draft.replace(path)
        return True

    def swap(self, key: str, expected: bytes | None, content: bytes) -> None:
        path = self._root / key
        with _draft(path, content) as draft, _locked(self._root):
            if self.read(key) == expected:
                draft.replace(path)

    def obstacle(self, key: str) -> str | None:
        for folder in map(str, reversed(PurePosixPath(key).parents[:-1])):
            path = self._root / folder
            linked = path.is_symlink() and folder not in _MAY_BE_LINKS
            if linked or (os.path.lexists(path) and not path.is_dir()):
                return folder
        path = self._root / key
        return key if path.is_symlink() or path.is_dir() else None

    def list(self, folder: str) -> dict[str, datetime]:
        found: dict[str, datetime] = {}
        if self.obstacle(f"{folder}/.any"):
            return found
        for parent, _, names in os.walk(self._root / folder):
            for path in (Path(parent, name) for name in names if not name.startswith(".")):
                with suppress(FileNotFoundError):  # another run has just deleted it
                    if S_ISREG((status := path.lstat()).st_mode):
                        written = datetime.fromtimestamp(status.st_mtime, UTC)
                        found[path.relative_to(self._root).as_posix()] = written
        return dict(sorted(found.items()))

    def delete(self, key: str) -> None:
        try:
            (self._root / key).unlink()
        except (FileNotFoundError, NotADirectoryError):
            return  # and an empty folder there is not one that we emptied
        with suppress(OSError):  # not empty yet
            for folder in PurePosixPath(key).parents[:-2]:
                (self._root / folder).rmdir()


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Where the file system can. Locking the folder itself leaves no file behind."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


@contextmanager
def _draft(path: Path, content: bytes) -> Iterator[Path]:
    """A hidden file beside `path` whose content has reached the disk."""
    draft = path.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        yield draft
    except OSError as error:
        raise StorageError(
            f"{path}: cannot be written ({error.strerror}). Earlier runs are whole. Free some "
            "space or mend the folder, and the same command will resume."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
