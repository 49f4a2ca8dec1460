"""Read a file that a test holds in memory."""

import io

import pytest

import mvmodels as mv


def read(content, **options):
    content = content.encode() if isinstance(content, str) else content
    return mv.read_table(io.BytesIO(content), **options)


def told(content, message, **options):
    """The frame, which must come with this warning."""
    with pytest.warns(mv.MVModelsWarning, match=message):
        return read(content, **options)


def values(column):
    return column.astype(object).where(column.notna(), None).tolist()
