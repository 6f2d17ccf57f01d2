"""The container of saved models: a zip of one JSON file and NumPy arrays, with no pickle."""

import hashlib
import io
import json
import math
import os
import shutil
import sys
import time
import uuid
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

FORMAT_VERSION = 4
HEADER, TEMPORARY = "softbart.json", ".softbart.tmp"
DIGEST_LENGTH = 64  # the zip's comment is the SHA-256, in hex, of all the bytes before it


class ModelFileError(ValueError):
    """A file is not a model or a checkpoint that this version can read."""


def as_path(path: Any, name: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be a file name, not {path!r}.")
    return Path(path).expanduser()


def check_writable(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Give the name of a file.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(path.parent)!r} does not exist.")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"The folder {str(path.parent)!r} cannot be written to.")


def pack(kind: str, content: Any, version: int | None = None) -> bytes:
    """`content` is made of what JSON holds, and of arrays. Equal content gives equal bytes."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def store(array: Any) -> Any:
            if isinstance(array, np.generic):
                return array.item()
            name = f"{len(archive.filelist)}.npy"
            with archive.open(_entry(name), "w", force_zip64=array.nbytes > 2**30) as file:
                np.save(file, np.ascontiguousarray(array), allow_pickle=False)
            return {"$array": name}

        header = {"format": kind, "format_version": version or FORMAT_VERSION, "content": content}
        text = json.dumps(header if version == 1 else _standard(header), default=store)
        archive.writestr(_entry(HEADER), text)
        archive.comment = bytes(DIGEST_LENGTH)
    return signed(buffer.getvalue())


def _entry(name: str) -> zipfile.ZipInfo:
    entry = zipfile.ZipInfo(name)
    entry.create_system = 3  # Unix, also on Windows, or digests would differ between them
    return entry


def _standard(item: Any) -> Any:
    """JSON has no NaN or infinity. The user's names are keys too, so a "$" in a key is doubled."""
    if isinstance(item, dict):
        return {"$" * key.startswith("$") + key: _standard(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_standard(value) for value in item]
    is_odd = isinstance(item, float | np.floating) and not math.isfinite(item)
    return {"$float": str(item)} if is_odd else item


def digest(content: Any, version: int | None = None) -> str:
    return hashlib.sha256(pack("digest", content, version)).hexdigest()


def signed(data: bytes) -> bytes:
    body = memoryview(data)[:-DIGEST_LENGTH]
    return b"".join([body, hashlib.sha256(body).hexdigest().encode()])


def write(path: Path, kind: str, content: Any) -> None:
    """Write atomically: whatever goes wrong, an older file at `path` stays whole."""
    check_writable(path)
    path = path.resolve()
    data, temporary = pack(kind, content), path.with_name(f".{uuid.uuid4().hex}{TEMPORARY}")
    _remove_leftovers(path.parent)
    try:
        with ExitStack() as until_replaced, temporary.open("wb") as file:
            _hold(temporary, until_replaced)
            if path.exists():  # before any content is in it
                _copy_permissions(path, temporary)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
            file.close()
            _replace(temporary, path)
    finally:
        with suppress(OSError):
            temporary.chmod(0o600)  # Windows does not delete a read-only file
        temporary.unlink(missing_ok=True)


def _hold(path: Path, stack: ExitStack) -> bool:
    """Lock a file while the stack lasts. False if another save holds it.

    Windows needs no lock, since it does not remove a file that is open.
    """
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stack.enter_context(path.open("rb")), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


def _remove_leftovers(folder: Path) -> None:
    """Of saves that were killed. An empty one may be so new that it is not yet locked."""
    with suppress(OSError):
        for path in folder.glob(f".*{TEMPORARY}"):
            with suppress(OSError), ExitStack() as stack:
                found = path.stat()
                if (found.st_size or time.time() - found.st_mtime > 60) and _hold(path, stack):
                    path.unlink()


def _replace(source: Path, path: Path) -> None:
    """Windows cannot replace an open file, and virus scanners open new files for a moment."""
    for pause in (0, 0.02, 0.1, 0.5):
        time.sleep(pause)
        with suppress(PermissionError):
            return os.replace(source, path)
    raise PermissionError(
        f"{str(path)!r} cannot be replaced: it is protected, or open in a program. It is "
        "unchanged. Close it, or choose another name."
    )


def _copy_permissions(source: Path, to: Path) -> None:
    if hasattr(os, "chown"):
        status = source.stat()
        for owner in (status.st_uid, -1):  # only root may give a file away
            with suppress(OSError):
                os.chown(to, owner, status.st_gid)
                break
    shutil.copymode(source, to)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns whatever a damaged file provokes into one clear error."""
    try:
        yield
    except ModelFileError:
        raise
    except Exception as error:
        raise ModelFileError(
            f"{str(path)!r} is damaged, truncated or not a softbart file "
            f"({type(error).__name__}: {error})."
        ) from error


def read(path: Path, kind: str) -> tuple[Any, int]:
    """The content, and the version of its format."""
    data = path.read_bytes()
    with reading(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if any(entry.compress_type != zipfile.ZIP_STORED for entry in archive.filelist):
            raise ValueError("its entries are compressed")
        text = archive.read(HEADER)
        header = json.loads(text)
        if header["format_version"] > FORMAT_VERSION:
            raise ModelFileError(
                f"{str(path)!r} has format version {header['format_version']}, newer than the "
                f"version {FORMAT_VERSION} that this softbart reads. Upgrade softbart."
            )
        if signed(data) != data:
            raise ModelFileError(f"{str(path)!r} is damaged or was altered: its checksum is wrong.")
        if header["format"] != kind:
            raise ModelFileError(f"{str(path)!r} holds a {header['format']}, not a {kind}.")

        def restore(item: dict[str, Any]) -> Any:
            is_array = item.keys() == {"$array"} and isinstance(item["$array"], str)
            if is_array:
                return _array(archive.read(item["$array"]))
            if header["format_version"] == 1:
                return item
            if item.keys() == {"$float"}:
                return float(item["$float"])
            return {key.removeprefix("$"): value for key, value in item.items()}

        return json.loads(text, object_hook=restore)["content"], header["format_version"]


def _array(data: bytes) -> np.ndarray:
    """Like numpy.load, but it believes no shape that the bytes do not fill."""
    file = io.BytesIO(data)
    if np.lib.format.read_magic(file) != (1, 0):
        raise ValueError("an array has an unknown layout")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if fortran or dtype.kind not in "biufMm":
        raise ValueError("an array holds something other than numbers")
    values = np.frombuffer(data, dtype, math.prod(shape), file.tell())
    return values.astype(dtype.newbyteorder("=")).reshape(shape)
