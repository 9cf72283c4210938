"""Windows' refusal to change a file that is open in Excel, on any system."""

import errno
import os
from pathlib import Path


def hold_open(monkeypatch, *names):
    """Files with these names can be read, but not written, replaced or removed. Returns the set of names."""
    held = set(names)

    def guarded(function, changed):
        def call(*arguments, **options):
            for path in changed(*arguments, **options):
                if Path(path).name in held and Path(path).exists():
                    raise PermissionError(errno.EACCES, "Permission denied", str(path))
            return function(*arguments, **options)

        return call

    def opened(path, mode="r", *_, **__):
        return [path] if set(mode) & set("wa+") else []

    monkeypatch.setattr(Path, "open", guarded(Path.open, opened))
    monkeypatch.setattr(os, "replace", guarded(os.replace, lambda source, target: [source, target]))
    monkeypatch.setattr(os, "truncate", guarded(os.truncate, lambda path, _: [path]))
    monkeypatch.setattr(Path, "unlink", guarded(Path.unlink, lambda path, **_: [path]))
    return held
