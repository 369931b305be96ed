"""Write a file so that a failure leaves the old one whole."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a draft that takes the place of `path` once it is whole.

    Links to the old file lead to the new one, which has the old one's mode and owner.
    """
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot save '{path}': there is no folder '{target.parent}'.")
    if target.is_dir():
        raise IsADirectoryError(f"cannot save '{path}': it is a folder. Name a file in it.")
    old = target.stat() if target.exists() else None
    if old and not os.access(target, os.W_OK):
        raise PermissionError(f"cannot save '{path}': it is write-protected. Give another path.")
    # A rename would put a plain file in the place of a pipe, and cut off a file's other names.
    in_place = old is not None and (old.st_nlink > 1 or not target.is_file())
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with tempfile.TemporaryFile() if in_place else draft.open("xb") as file:
            if old and not in_place:
                with suppress(OSError, AttributeError):  # Only some users and systems can.
                    os.chown(draft, old.st_uid, old.st_gid)
                shutil.copymode(target, draft)
            yield file
            file.flush()
            if in_place:
                file.seek(0)
                with target.open("wb") as final:
                    shutil.copyfileobj(file, final)
                return
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, f"cannot save '{path}': {error.strerror}") from error
    finally:
        with suppress(OSError):
            draft.unlink()
