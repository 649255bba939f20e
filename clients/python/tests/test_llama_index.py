import pytest
from llama_index.core import Document
from llama_index.core.llms import MockLLM
from llama_index.core.node_parser import TokenTextSplitter
from llama_index.core.query_engine import RetrieverQueryEngine
from llama_index.core.vector_stores import MetadataFilter, MetadataFilters
from support import LONG_TEXT

from featherdex import InvalidArgumentError
from featherdex.llama_index import FeatherdexRetriever, add_nodes


def where(*tests, condition="and"):
    filters = [MetadataFilter(key=key, operator=sign, value=value) for key, sign, value in tests]
    return MetadataFilters(filters=filters, condition=condition)


def test_documents_reach_a_query_engine(notes):
    otters = Document(
        id_="otters",
        text="Otters hold hands while they sleep.",
        metadata={"author": "Ann", "salary": "private"},
        excluded_llm_metadata_keys=["salary"],
    )
    added = add_nodes(notes, [otters, Document(text=" "), Document(id_="tax", text="Pay tax.")])
    assert added == ["otters", "tax"]
    engine = RetrieverQueryEngine.from_args(FeatherdexRetriever(notes, 1), llm=MockLLM())
    answer = engine.query("sleeping animals")
    [source] = answer.source_nodes
    assert (source.node_id, source.metadata) == ("otters", otters.metadata)
    # The mock answers with its prompt.
    assert otters.text in str(answer) and "Ann" in str(answer) and "private" not in str(answer)


async def test_each_passage_is_a_node(notes):
    add_nodes(notes, Document(id_="long", text=LONG_TEXT))
    nodes = await FeatherdexRetriever(notes, similarity_top_k=2).aretrieve("comets")
    assert len({it.node_id for it in nodes}) == 2
    assert {it.node.ref_doc_id for it in nodes} == {"long"}
    assert "Comets" in nodes[0].text and nodes[0].score > nodes[1].score


def test_a_source_replaces_its_older_nodes(notes):
    split = TokenTextSplitter(chunk_size=4, chunk_overlap=0, tokenizer=str.split)
    documents = [Document(id_="a", text="one two three four five six"), Document(id_="b", text="b")]
    assert len(add_nodes(notes, split(documents))) > 2
    add_nodes(notes, split([Document(id_="a", text="new")]), replace_sources=True)
    assert sorted(it.text for it in notes.documents()) == ["b", "new"]


@pytest.mark.parametrize(
    ("filters", "wanted"),
    [
        (where(("year", ">=", 2020), ("year", "<", 2024)), "owl"),
        (where(("year", "==", 2010), ("tags", "contains", "bird"), condition="or"), "owl whale"),
        (where(("year", "!=", 2024)), "owl tax whale"),
        (where(("year", "nin", [2024, 2020])), "tax whale"),
        (where(("year", "in", [2010]), ("year", ">", 2020), condition="not"), "owl tax"),
        (where(("tags", "any", ["bird", "river"])), "otter owl"),
        (where(("tags", "all", ["mammal", "river"])), "otter"),
        (where(("title", "text_match", "100%")), "otter"),
        (where(("title", "text_match_insensitive", "OWL")), "owl"),
        (MetadataFilters(filters=[where(("odd `key`", "==", "x' OR")), where()]), "owl"),
    ],
)
def test_filters(animals, filters, wanted):
    nodes = FeatherdexRetriever(animals, filters=filters).retrieve("animals")
    assert sorted(it.node_id for it in nodes) == wanted.split()


def test_options(animals):
    nodes = FeatherdexRetriever(animals, mode="keyword", filter="year > 0").retrieve("owls tax")
    assert [it.node_id for it in nodes] == ["owl"]
    with pytest.raises(InvalidArgumentError, match="is_empty"):
        FeatherdexRetriever(animals, filters=where(("tags", "is_empty", None)))
    with pytest.raises(TypeError, match="top_k"):
        FeatherdexRetriever(animals, top_k=1)
