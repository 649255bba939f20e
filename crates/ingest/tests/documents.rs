//! Web pages, e-mail and Word documents keep all of their text.
#![allow(clippy::unwrap_used)]

mod support;

use std::io::{Cursor, Write};

use featherdex_ingest::{Encoding, Options, find_sources};
use support::{rows, rows_with};

#[test]
fn a_page_keeps_its_words_however_they_are_nested() {
    for (html, text) in [
        ("<dl><div><dt>Term<dd>Meaning</div></dl>", "Term\nMeaning"),
        ("<table><caption>Ages<tr><td>a<td><td>b<tfoot><tr><th>sum</table>", "Ages\na\t\tb\nsum"),
        ("<ol><li>one</li><ol><li>two</ol>loose</ol>", "one\n\ntwo\n\nloose"),
        ("<header>A</header><details><summary>B</summary>C</details>", "A\n\nB\nC"),
        ("<title/><script src='a.js'/><p>un<b>bro</b>ken &amp;\n  spaced", "unbroken & spaced"),
        ("<script>a<b && '<p>'</script><style>p{}</style><template>no</template>yes", "yes"),
        ("<title> A\n&lt;b </title><svg><title>icon</title></svg><img alt=cat>", "A <b\n\ncat"),
        ("<p>code:<pre>if a:\n  b</pre><!-- note -->", "code:\n\nif a:\n  b"),
    ] {
        assert_eq!(rows("page.html", html)[0][1], text, "{html}");
    }
}

fn mail(kind: &str, parts: &[&str]) -> String {
    let parts: String = parts.iter().map(|part| format!("--b\n{part}\n")).collect();
    format!("Subject: Hi\nContent-Type: multipart/{kind}; boundary=b\n\n{parts}--b--\n")
}

#[test]
fn a_message_keeps_what_it_forwards_and_what_only_its_html_says() {
    let forwarded = "Content-Type: message/rfc822\n\nSubject: Old\n\nOtters swim.";
    let message = mail("mixed", &["\nSee below.", forwarded]);
    assert_eq!(rows("a.eml", message)[0][1], "Hi\n\nSee below.\n\nOld\n\nOtters swim.");
    let both = ["Content-Type: text/plain\n\n ", "Content-Type: text/html\n\n<p>Bees dance."];
    assert_eq!(rows("a.eml", mail("alternative", &both))[0][1], "Hi\n\nBees dance.");
}

#[test]
fn a_charset_that_is_not_known_needs_the_flag() {
    let message = "Subject: Hi\nContent-Type: text/plain; charset=x-unknown\n\
                   Content-Transfer-Encoding: quoted-printable\n\ncaf=E9\n";
    assert!(rows("a.eml", message)[0].to_string().contains("--encoding"));
    let options = Options { encoding: Encoding::for_label(b"latin1"), ..Options::default() };
    assert_eq!(rows_with("a.eml", message, &options)[0][1], "Hi\n\ncafé");
}

#[test]
fn an_empty_cell_of_a_word_table_keeps_its_place() {
    let cells = ["otter", "", "9"].map(|it| format!("<tc><p><t>{it}</t></p></tc>")).concat();
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("word/document.xml", zip::write::SimpleFileOptions::default()).unwrap();
    write!(archive, "<body><p><t>Ages</t></p><p/><tbl><tr>{cells}</tr></tbl></body>").unwrap();
    assert_eq!(rows("a.docx", archive.finish().unwrap().into_inner())[0][1], "Ages\n\notter\t\t9");
}

#[test]
fn asking_for_utf16_spares_ascii() {
    let options = Options { encoding: Encoding::for_label(b"utf-16le"), ..Options::default() };
    assert_eq!(rows_with("a.txt", "Otters hold hands.", &options)[0][1], "Otters hold hands.");
}

#[test]
fn a_folder_whose_ignore_rules_cannot_be_read_is_left_out_and_named() {
    let folder = tempfile::Builder::new().prefix("files").tempdir().unwrap();
    let rules: Vec<u8> = "secret.txt".encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::create_dir(folder.path().join("a")).unwrap();
    for (name, bytes) in [("a/.gitignore", &rules[..]), ("a/secret.txt", b"x"), ("b.txt", b"x")] {
        std::fs::write(folder.path().join(name), bytes).unwrap();
    }
    let sources = find_sources(&[folder.path().into()], None);
    assert!(sources.files.len() == 1 && sources.files[0].path.ends_with("b.txt"));
    assert!(sources.problems[0].1.to_string().contains(".gitignore is not UTF-8"));
}
