"""Checks the binary's vectors and scores against sentence-transformers itself."""

import argparse
import json
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from sentence_transformers import CrossEncoder, SentenceTransformer
from sentence_transformers.sentence_transformer import modules

import options
from report import log, table
from server import generate_stubs, launch

LEAST_COSINE = 0.999
MOST_SCORE_DIFFERENCE = 0.001
RERANKER = "cross-encoder/ms-marco-MiniLM-L6-v2"
MINI_LM = "sentence-transformers/all-MiniLM-L6-v2"
E5_PROMPTS = {"query": "query: ", "document": "passage: "}
TEXTS = [
    "Otters hold hands while they sleep.",
    "otter",
    "?!",
    "  Space before and after, and\ta tab.\r\nA second line.\n\n",
    "Die Straße führt über die Brücke; ÄÖÜ.",
    "Les loutres se tiennent la main en dormant.",
    "我们用Rust编写搜索引擎。",
    "カワウソは眠るときに手をつなぎます。",
    "Выдры держатся за руки во сне.",
    "ثعالب الماء تمسك بأيدي بعضها أثناء النوم",
    "🦦 sleeping\u200b otters 💤",
    "fn main() { let xs: Vec<u8> = (0..10).map(|x| x * 2).collect(); }",
    # Around and far past each model's length.
    *(
        " ".join(f"Boat {n} left the quay at dawn." for n in range(count))
        for count in (14, 30, 400)
    ),
    "".join(f"第{n}条船在黎明时分离开了码头。" for n in range(200)),
]


@dataclass(frozen=True)
class Case:
    name: str
    reference: Callable[[], Any]
    # Makes the folder that the binary gets; without one, it uses its built-in model.
    export: Callable[[Path], None] | None = None
    settings: str = ""


def exported(name: str) -> Callable[[Path], None]:
    return lambda folder: SentenceTransformer(name, backend="onnx").save_pretrained(str(folder))


def with_head(pooling: str, has_dense: bool) -> Any:
    """MiniLM with prompts that pooling leaves out, and perhaps a seeded dense layer."""
    torch.manual_seed(0)
    parts = [SentenceTransformer(MINI_LM)[0], modules.Pooling(384, pooling, include_prompt=False)]
    parts += [modules.Dense(384, 100), modules.Normalize()] if has_dense else []
    return SentenceTransformer(modules=parts, prompts={"query": "ask: ", "document": "A text: "})


def head_case(pooling: str, has_dense: bool = False) -> Case:
    def export(folder: Path) -> None:
        plain = folder.with_name("plain")
        if not plain.is_dir():
            exported(MINI_LM)(plain)
        with_head(pooling, has_dense).save_pretrained(str(folder))
        shutil.copytree(plain / "onnx", folder / "onnx")

    name = f"MiniLM, {pooling}{' and dense' if has_dense else ''}"
    return Case(name, lambda: with_head(pooling, has_dense), export)


def cases() -> list[Case]:
    e5 = "intfloat/e5-small-v2"
    multilingual = "sentence-transformers/paraphrase-multilingual-MiniLM-L12-v2"
    prefixes = 'query_prefix = "query: "\npassage_prefix = "passage: "'
    return [
        Case("all-MiniLM-L6-v2", lambda: SentenceTransformer(MINI_LM)),
        Case(e5, lambda: SentenceTransformer(e5, prompts=E5_PROMPTS), exported(e5), prefixes),
        Case(multilingual, lambda: SentenceTransformer(multilingual), exported(multilingual)),
        head_case("mean_sqrt_len_tokens", has_dense=True),
        *(head_case(pooling) for pooling in ("cls", "max", "weightedmean", "lasttoken")),
    ]


def settings_file(case: Case, work_dir: Path) -> Path:
    folder = work_dir / "".join(c if c.isalnum() else "-" for c in case.name)
    file = folder.with_suffix(".toml")
    if case.export and not file.is_file():
        log(f"exporting {case.name}")
        shutil.rmtree(folder, ignore_errors=True)
        case.export(folder)
    declared = f'default_model = "it"\n[models.it]\npath = {json.dumps(str(folder))}\n'
    file.write_text(declared + case.settings if case.export else "", encoding="utf-8")
    return file


def worst_cosine(binary: Path, flags: list[str], expected: dict[str, Any]) -> float:
    messages, services = generate_stubs("worker")
    cosines = []
    with launch(binary, ["worker", "--weights", "float", *flags]) as process:
        stub = services.WorkerServiceStub(process.channel)
        for role, vectors in expected.items():
            texts = [messages.Text(text=text, role=role) for text in TEXTS]
            reply = stub.Embed(messages.EmbedRequest(texts=texts))
            ours = torch.tensor([list(vector.values) for vector in reply.vectors])
            cosines.append(float(torch.cosine_similarity(ours, vectors).min()))
    return min(cosines)


def worst_reranker_difference(binary: Path, work_dir: Path) -> float:
    """Through a whole search, whose reranking a remote worker does in batches."""
    folder = work_dir / "reranker"
    if not folder.is_dir():
        log(f"exporting {RERANKER}")
        CrossEncoder(RERANKER, backend="onnx").save_pretrained(str(folder))
    (messages, services), reference = generate_stubs("core"), CrossEncoder(RERANKER)
    model, differences = ["--model", f"it={folder}"], []
    with (
        tempfile.TemporaryDirectory() as data_dir,
        launch(binary, ["worker", *model, "--batch-size", "8"]) as worker,
        launch(binary, ["serve", *model, "--worker", worker.url, "--data-dir", data_dir]) as server,
    ):
        stub = services.SearchServiceStub(server.channel)
        config = {"long_text": "LONG_TEXT_TRUNCATE"}
        stub.CreateCollection(messages.CreateCollectionRequest(name="c", config=config))
        stub.Add(messages.AddRequest(collection="c", documents=[{"text": it} for it in TEXTS]))
        for query in ("Why do otters hold hands?", TEXTS[6], TEXTS[-3]):
            rerank, k = {"model": "it"}, len(TEXTS)
            request = messages.SearchRequest(collection="c", query=query, k=k, rerank=rerank)
            hits = stub.Search(request).hits
            scores = reference.predict([(query, hit.text) for hit in hits])
            differences += [abs(hit.score - score) for hit, score in zip(hits, scores, strict=True)]
    return float(max(differences))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    options.add_places(parser)
    flags = parser.parse_args()
    work_dir = flags.work_dir.resolve() / "models"
    work_dir.mkdir(parents=True, exist_ok=True)
    rows = {}
    for case in cases():
        config, model = ["--config", str(settings_file(case, work_dir))], case.reference()
        expected = {
            "TEXT_ROLE_QUERY": model.encode_query(TEXTS, convert_to_tensor=True).cpu(),
            "TEXT_ROLE_PASSAGE": model.encode_document(TEXTS, convert_to_tensor=True).cpu(),
        }
        sizes = ([*config, "--batch-size", size] for size in ("1", "8"))
        rows[case.name] = [worst_cosine(flags.binary, size, expected) for size in sizes]
    cells = ([name, *(f"{cosine:.6f}" for cosine in row)] for name, row in rows.items())
    print(table(["Model", "Worst cosine, alone", "In batches"], cells))
    difference = worst_reranker_difference(flags.binary, work_dir)
    print(f"{RERANKER}: scores differ by at most {difference:.6f}")
    are_alike = all(cosine >= LEAST_COSINE for row in rows.values() for cosine in row)
    sys.exit(not (are_alike and difference <= MOST_SCORE_DIFFERENCE))


if __name__ == "__main__":
    main()
