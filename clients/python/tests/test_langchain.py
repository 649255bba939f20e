import pytest
from langchain_core.documents import Document
from langchain_core.embeddings import DeterministicFakeEmbedding
from langchain_core.indexing import InMemoryRecordManager, index
from langchain_tests.integration_tests import (
    RetrieversIntegrationTests,
    VectorStoreIntegrationTests,
)
from support import LONG_TEXT, ids

from featherdex import InvalidArgumentError
from featherdex.langchain import FeatherdexRetriever, FeatherdexVectorStore


class TestStandardVectorStore(VectorStoreIntegrationTests):
    @pytest.fixture
    def vectorstore(self, notes):
        return FeatherdexVectorStore(notes)


class TestStandardRetriever(RetrieversIntegrationTests):
    retriever_constructor = FeatherdexRetriever
    retriever_query_example = "sleeping animals"

    @pytest.fixture(autouse=True)
    def keep_collection(self, animals):
        self.collection = animals

    @property
    def retriever_constructor_params(self):
        return {"collection": self.collection}


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"filter": "year > :year", "parameters": {"year": 2020}}, ["otter"]),
        ({"filter": {"year": [2010, 2020], "tags": None}}, ["whale"]),
        ({"filter": {"odd `key`": "x' OR"}}, ["owl"]),
        ({"filter": {}, "k": 1}, ["otter"]),
        ({"mode": "keyword"}, ["otter"]),
    ],
)
async def test_search_options(animals, options, wanted):
    assert ids(FeatherdexVectorStore(animals).similarity_search("otters", **options)) == wanted
    retriever = FeatherdexRetriever(collection=animals)
    assert ids(await retriever.ainvoke("otters", **options)) == wanted
    retriever = FeatherdexRetriever(collection=animals, search_kwargs=options)
    assert ids(retriever.invoke("otters")) == wanted


async def test_a_score_threshold(animals):
    retriever = FeatherdexVectorStore(animals).as_retriever(
        search_type="similarity_score_threshold", search_kwargs={"score_threshold": 0.5}
    )
    assert ids(retriever.invoke("otters")) == ids(await retriever.ainvoke("otters")) == ["otter"]
    with pytest.raises(InvalidArgumentError, match="min_score"):
        retriever.invoke("otters", mode="keyword")


def test_a_long_document_gives_passages(notes):
    store = FeatherdexVectorStore.from_documents([Document(LONG_TEXT, id="a")], collection=notes)
    [passage] = store.similarity_search("comets", max_per_document=1)
    assert "Comets" in passage.page_content and len(passage.page_content) < len(LONG_TEXT)
    assert store.get_by_ids(["a"])[0].page_content == LONG_TEXT


async def test_the_asynchronous_constructors_need_no_embedding(notes):
    await FeatherdexVectorStore.afrom_texts(["otters"], ids=["a"], collection=notes)
    await FeatherdexVectorStore.afrom_documents([Document("owls", id="b")], collection=notes)
    assert ids(notes.documents()) == ["a", "b"]


def test_mistakes_change_nothing(notes):
    store = FeatherdexVectorStore.from_texts(["otters"], collection=notes)
    for mistake in (
        store.delete,
        lambda: store.delete(filter={}),
        lambda: store.delete(filter={"year": {"$gt": 1}}),
        lambda: store.add_texts(["a", "b"], ids=["a"]),
        lambda: store.from_texts(["a"], DeterministicFakeEmbedding(size=2), collection=notes),
        lambda: store.from_texts(["a"]),
    ):
        with pytest.raises(InvalidArgumentError):
            mistake()
    assert notes.count() == 1


@pytest.mark.filterwarnings("ignore:.*SHA-1")
def test_the_indexing_api(notes):
    store, records = FeatherdexVectorStore(notes), InMemoryRecordManager("notes")
    index([Document("otters"), Document("owls")], records, store, cleanup="full")
    index([Document("owls")], records, store, cleanup="full")
    assert [it.text for it in notes.documents()] == ["owls"]
