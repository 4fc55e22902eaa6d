"""Where a store is, and how to speak of it without repeating a credential."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

from xtimescale._core.errors import InputError
from xtimescale._core.extras import require_extra

ROOT_METADATA = ("zarr.json", ".zgroup", ".zarray", ".zmetadata")
# What sets apart the folders that each save keeps beside its store.
SAVE_ID = "[0-9a-f]{12}"

_URL = re.compile(r"[A-Za-z][\w+.:-]+://")
_LOGIN = re.compile(r"(?<=://)[^/:@]*(?::([^?]*))?@")
_QUERY = re.compile(r"\?.*")
# S3 quotes the key in some of its refusals.
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")
# What the file systems that fsspec serves call the facts that change when a file is replaced.
_VERSION_FACTS = (
    *("size", "ino", "mtime", "ETag", "etag", "generation"),
    *("LastModified", "Last-Modified"),
)


# With OSError second, dask could not bring this back from a worker.
class StorageError(OSError, InputError):
    """A read or write that the storage refused."""


@dataclass(frozen=True)
class Location:
    """A store on some file system. `path` is absolute; `name` is fit for messages."""

    fs: Any = field(repr=False)
    path: str = field(repr=False)
    name: str
    is_zarr: bool
    is_local: bool
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @property
    def is_web(self) -> bool:
        """Whether a web server has the store, which hands out files and need not list them."""
        return self.path.startswith(("http://", "https://"))

    def root_metadata(self) -> list[str]:
        """List the files that make this folder open as a zarr store."""
        return [file for key in ROOT_METADATA if self.fs.isfile(file := f"{self.path}/{key}")]

    def version(self, file: str) -> tuple[str, ...] | None:
        """Return a value that changes when `file` is replaced, or None if it is gone."""
        self.fs.invalidate_cache(file)
        try:
            facts = self.fs.info(file)
        except FileNotFoundError:
            return None
        if file.startswith(("http://", "https://")) and not {"ETag", "Last-Modified"} & {*facts}:
            facts = {**facts, "Last-Modified": self._last_modified(file)}
        found = [facts[key] for key in _VERSION_FACTS if key in facts]
        return tuple(map(str, found if self.is_local else [*found, facts.get("created")]))

    def _last_modified(self, url: str) -> str | None:
        """Ask a web server when a file changed, which fsspec passes on only from 2025.9."""
        from fsspec.asyn import sync

        async def ask() -> Any:
            session = await self.fs.set_session()
            options = {"allow_redirects": True, **self.fs.kwargs}
            async with session.head(self.fs.encode_url(url), **options) as answer:
                return answer.headers.get("Last-Modified") if answer.ok else None

        changed: str | None = sync(self.fs.loop, ask)
        return changed

    def write_whole(self, file: str, contents: bytes) -> None:
        """Write a small file that is either complete or absent, as an object is."""
        if not self.is_local:
            self.fs.pipe_file(file, contents)
            return
        with Path(f"{file}.partial").open("wb") as opened:
            opened.write(contents)
            opened.flush()
            os.fsync(opened.fileno())
        Path(opened.name).replace(file)

    @contextmanager
    def reporting(self, action: str, fix: str) -> Iterator[None]:
        """Turn what a back end raises into an error that names the store and no secret."""
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            cause = _without(self.secrets, f"{type(error).__name__}: {error}")
            # A chained traceback would print the back end's message as it was.
            raise StorageError(f"Could not {action} {self.name} ({cause}). {fix}") from (
                None if self.secrets else error
            )


def locate(path: str | os.PathLike[str], storage_options: Mapping[str, Any] | None) -> Location:
    """Resolve a path or URL, and choose the format from its suffix."""
    import fsspec
    from fsspec.implementations.local import LocalFileSystem

    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str):
        raise InputError(
            f"path must be a path or a URL such as 'result.zarr', not a {type(path).__name__}."
        )
    if not isinstance(storage_options, Mapping | None):
        raise InputError(f"storage_options must be a dict, not a {type(storage_options).__name__}.")
    if not _URL.match(text):
        return _on_disk(text)

    name = public_name(text).rstrip("/")
    ambient = [os.environ.get(variable) for variable in _SECRET_VARIABLES]
    found = {*_url_secrets(text), *_strings([storage_options, ambient])}
    secrets = tuple(sorted(found, key=len, reverse=True))
    options = dict(storage_options or {})
    if text.startswith(("s3://", "s3a://")):
        require_extra("s3fs", "s3", "A store on S3")
        # To read an object in parts, s3fs first asks for its size. dask reads many at once anyway.
        options.setdefault("max_concurrency", 1)
    is_zarr = _is_zarr(name.rpartition("://")[2], name)
    with Location(None, "", name, is_zarr, False, secrets).reporting(
        "reach", "Check the URL and storage_options, and install the protocol's fsspec back end."
    ):
        fs, inner = fsspec.core.url_to_fs(text, **options)
    if isinstance(fs, LocalFileSystem):
        return _on_disk(inner)
    return Location(fs, inner.rstrip("/"), name, is_zarr, False, secrets)


def public_name(url: str) -> str:
    """Return a URL without its login and its query, either of which may be a credential."""
    return _QUERY.sub("", _LOGIN.sub("", url))


def _on_disk(text: str) -> Location:
    from fsspec.implementations.local import LocalFileSystem

    # Workers may have another working directory. Links are followed so that a swap replaces
    # the store, on its own disk, rather than the link.
    given = Path(text).expanduser().absolute()
    is_zarr = _is_zarr(Path(text).as_posix(), repr(text))
    return Location(LocalFileSystem(), given.resolve().as_posix(), str(given), is_zarr, True)


def _is_zarr(path: str, name: str) -> bool:
    # The copy that a killed save leaves, which is opened to recover it.
    if re.search(rf"\.{SAVE_ID}\.previous$", path):
        return True
    suffix = PurePosixPath(path).suffix.lower()
    if suffix not in (".zarr", ".nc"):
        raise InputError(
            f"The suffix of {name} does not name a store format. End the name with .zarr for a "
            "zarr store or .nc for a netCDF file."
        )
    return suffix == ".zarr"


def _url_secrets(url: str) -> Iterator[str]:
    parts = [login[1] or login[0][:-1] for login in _LOGIN.finditer(url)]
    parts += [pair.split("=", 1)[-1] for pair in url.partition("?")[2].split("&")]
    for part in filter(None, parts):
        yield from (part, unquote(part))


def _strings(options: object) -> Iterator[str]:
    if isinstance(options, str) and options:
        yield options
    elif isinstance(options, Mapping | list | tuple):
        for value in options.values() if isinstance(options, Mapping) else options:
            yield from _strings(value)


def _without(secrets: tuple[str, ...], message: str) -> str:
    for secret in secrets:
        message = message.replace(secret, "***")
    return message
