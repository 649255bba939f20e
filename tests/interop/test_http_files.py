import gzip
import json

import pytest
from harness import ids, invalid, lines, ok, refused


def upload(http, notes, file_name, content):
    return http.post(f"{notes}/files", params={"file_name": file_name}, content=content)


def stored(http, notes):
    return ok(http.get(f"{notes}/documents"))["documents"]


def rows(count):
    return "id,text\n" + "".join(f"{n},Otter {n}\n" for n in range(count))


@pytest.mark.parametrize(
    ("file_name", "content"),
    [
        ("a.md", b"# Otters\n\nThey hold hands.\n"),
        ("a.txt.gz", gzip.compress(b"They hold hands.")),
        ("a.txt", "They hold hands.".encode("utf-16")),
        ("a.html", b"<script>hidden()</script><p>They hold hands.</p>"),
        ("a.eml", b"From: ann@example.org\nSubject: Otters\n\nThey hold hands.\n"),
    ],
    ids=["markdown", "gzip", "utf-16", "html", "mail"],
)
def test_a_file_can_be_searched_and_is_replaced_by_its_name(http, notes, file_name, content):
    for _ in range(2):
        report = lines(upload(http, notes, file_name, content))[-1]
        assert (report["added_documents"], report["problems"]) == (1, [])
    search = {"query": "holding hands", "min_version": report["version"]}
    [hit] = ok(http.post(f"{notes}/search", json=search))["hits"]
    assert "They hold hands." in hit["text"] and "hidden" not in hit["text"]
    assert hit["metadata"]["path"] == file_name


@pytest.mark.parametrize(
    ("file_name", "content", "cause"),
    [
        ("a.pdf", b"%PDF-1.4 and no more", "not valid PDF"),
        ("a.docx", b"PK and no more", "not valid DOCX"),
        ("a.txt", b"caf\xe9 au lait", "not valid UTF-8"),
        ("a.txt", b"", "no text"),
        ("a.txt", b" \n\t", "no text"),
        ("a.csv", b"id,text\n", "no text"),
    ],
)
def test_a_file_that_gives_nothing_says_why(http, notes, file_name, content, cause):
    [report] = lines(upload(http, notes, file_name, content))
    assert (report["added_documents"], report["problem_count"]) == (0, 1)
    assert report["problems"][0].startswith(file_name) and cause in report["problems"][0]
    assert stored(http, notes) == []


def test_bad_uploads_are_refused(http, notes):
    assert "pdf" in invalid(upload(http, notes, "a.exe", b"MZ"))
    assert "file_name" in invalid(http.post(f"{notes}/files", content=b"Ants."))
    assert "max_id_bytes" in invalid(upload(http, notes, "a" * 1024 + ".txt", b"Ants."))
    form = http.post(f"{notes}/files?file_name=a.txt", files={"file": b"Ants."})
    assert "not a form" in refused(form, 415, "invalid_argument")
    assert stored(http, notes) == []


def test_a_file_name_is_only_a_name(http, notes, tmp_path):
    present, absent = tmp_path / "present.html", tmp_path / "absent.html"
    present.write_text("<p>Private.</p>")
    names = [str(present), str(absent), f"../../../../../..{absent}", f"$(touch {absent}).html"]
    names += ["--help.html", "-", "a\0\r\n.html", "a&b=c+d #1 \u2013 🦦%41.html"]
    for file_name in names:
        assert lines(upload(http, notes, file_name, b"Ants."))[-1]["problems"] == []
    assert {it["id"]: it["text"].strip() for it in stored(http, notes)} == dict.fromkeys(
        names, "Ants."
    )
    assert list(tmp_path.iterdir()) == [present] and present.read_text() == "<p>Private.</p>"


def test_a_file_name_that_is_not_utf8_is_refused(http, notes):
    # Patched up, it would share its id with other such names.
    assert "UTF-8" in invalid(http.post(f"{notes}/files?file_name=caf%E9.txt", content=b"Ants."))


def test_bad_rows_are_reported_and_the_rest_go_in(http, notes):
    table = f"id,text,n\n007,Ants,1\nb,Bees,2,3\n{'c' * 2000},Cats,4\nd,Dogs,5\n"
    report = lines(upload(http, notes, "rows.csv", table))[-1]
    assert (report["added_documents"], report["problem_count"]) == (2, 2)
    assert [problem.split(": ")[0] for problem in report["problems"]] == [
        "rows.csv:3",
        "rows.csv:4",
    ]
    assert [(it["id"], it["metadata"]["n"]) for it in stored(http, notes)] == [("007", 1), ("d", 5)]


def test_a_repeated_id_is_reported(http, notes):
    report = lines(upload(http, notes, "rows.csv", "id,text\na,Ants\na,Bees\n"))[-1]
    assert ids(stored(http, notes)) == ["a"]
    assert (report["added_documents"], report["problem_count"]) == (1, 1)
    assert "rows.csv:3" in report["problems"][0]


def test_a_long_upload_reports_as_it_goes_and_ends_with_its_failure(http, notes):
    with http.stream("POST", f"{notes}/files?file_name=a.csv", content=rows(20_000)) as reply:
        reports = map(json.loads, reply.iter_lines())
        assert 0 < next(reports)["added_documents"] < 20_000
        ok(http.delete(notes))
        *_, last = reports
    assert (reply.status_code, last["error"]["code"]) == (200, "not_found")
