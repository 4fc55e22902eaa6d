import fsspec
import pytest

import xtimescale as xt


class Place:
    """A store's name on disk or on S3, and the means to reach under it and beside it."""

    def __init__(self, folder, fs, options=None):
        self.folder, self.fs, self.options, self.name = folder, fs, options, "a.zarr"

    @property
    def url(self):
        return f"{self.folder}/{self.name}"

    @property
    def flags(self):
        return [f"--storage-option={key}={value}" for key, value in (self.options or {}).items()]

    def save(self, result, **options):
        xt.save(result, self.url, storage_options=self.options, **options)

    def open(self, **options):
        return xt.open(self.url, storage_options=self.options, **options)

    def lose(self, key):
        assert self.fs.exists(f"{self.url}/{key}")
        self.fs.rm(f"{self.url}/{key}", recursive=True)

    def names(self):
        return sorted(path.rpartition("/")[2] for path in self.fs.ls(self.folder, detail=False))


@pytest.fixture
def disk(tmp_path):
    return Place(tmp_path.as_posix(), fsspec.filesystem("file"))


@pytest.fixture
def cloud(s3):
    return Place(s3.url, s3.fs, s3.options)


@pytest.fixture(params=["disk", pytest.param("cloud", marks=pytest.mark.slow)])
def place(request):
    return request.getfixturevalue(request.param)
