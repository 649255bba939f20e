"""Fails when core.proto has something that the client lacks."""

import dataclasses
import subprocess
import sys

import pytest
from support import ROOT, SOURCE

import featherdex
from featherdex._proto import core

MESSAGES = core.DESCRIPTOR.message_types_by_name
RENAMED = {
    "CollectionInfo": "Collection",
    "FileReport": "AddFileResponse",
    "ListedCollection": "Collection",
    "RepairReport": "RepairResponse",
    "ServerStatus": "GetServerResponse",
    "VerifyReport": "VerifyResponse",
}
DATACLASSES = {it for it in featherdex.__all__ if dataclasses.is_dataclass(getattr(featherdex, it))}


def test_the_generated_files_match_the_proto():
    assert subprocess.call([sys.executable, ROOT / "clients/python/generate.py", "--check"]) == 0


@pytest.mark.parametrize("kind", sorted(DATACLASSES - {"DocumentDigest", "SyncReport"}))
def test_a_dataclass_has_the_fields_of_its_message(kind):
    fields = {it.name for it in dataclasses.fields(getattr(featherdex, kind))}
    assert fields == set(MESSAGES[RENAMED.get(kind, kind)].fields_by_name)


def test_every_option_is_a_keyword():
    keywords = set(featherdex.SearchOptions.__annotations__) | {"collection", "query", "k"}
    ours = {"parameters", "rerank_candidates", "timeout"}
    assert keywords - ours == set(MESSAGES["SearchRequest"].fields_by_name)
    config = set(MESSAGES["CollectionConfig"].fields_by_name)
    assert set(featherdex.CollectionOptions.__annotations__) == config


def test_every_method_is_called():
    source = "".join(
        path.read_text() for path in SOURCE.rglob("*.py") if path.name != "_connection.py"
    )
    methods = core.DESCRIPTOR.services_by_name["SearchService"].methods_by_name
    # GetStream gives the same documents, with no limit on their size.
    assert [name for name in methods if f'("{name}",' not in source] == ["Get"]
