#![allow(clippy::unwrap_used)]

use featherdex_keyword::*;

const TEXTS: [&str; 8] = [
    "我们用Rust编写搜索引擎",
    "搜集线索",
    "東京タワーへ行きました。猫がいた",
    "서울에서 왔어요",
    "Running otters visit the Café; ＦＵＬＬ width, parse_header(v2).",
    "To be or not to be",
    "The otter, the otter and the otter",
    "?!",
];

fn stored(texts: &[&str]) -> KeywordIndex {
    let mut writer = KeywordWriter::new(0);
    texts.iter().for_each(|text| writer.push(text).unwrap());
    KeywordIndex::from_bytes(&writer.finish().unwrap()).unwrap()
}

#[test]
fn words_are_found_in_any_script_and_form() {
    let index = stored(&TEXTS);
    for (query, expected) in [
        ("搜索", &[0][..]),
        ("rust", &[0]),
        ("タワー", &[2]),
        ("猫", &[2]),
        ("서울", &[3]),
        ("runs", &[4]),
        ("cafe", &[4]),
        ("full HEADER", &[4]),
        ("to be", &[5]),
        ("to be an otter", &[6, 4]),
        ("\"unbalanced AND ( text:*", &[]),
    ] {
        let mut found = bm25(&[&index], query).unwrap().remove(0);
        found.sort_by(|a, b| b.1.total_cmp(&a.1));
        assert_eq!(found.iter().map(|hit| hit.0).collect::<Vec<_>>(), expected, "{query}");
    }
}

#[test]
fn scores_do_not_depend_on_how_the_passages_are_divided() {
    let scores = |indexes: &[&KeywordIndex]| {
        bm25(indexes, "otters 搜索 visit")
            .unwrap()
            .concat()
            .into_iter()
            .map(|hit| hit.1)
            .collect::<Vec<_>>()
    };
    let buffered = KeywordIndex::in_memory(TEXTS[5..].iter().copied());
    assert_eq!(scores(&[&stored(&TEXTS)]), scores(&[&stored(&TEXTS[..5]), &buffered]));
}

#[test]
fn an_index_that_outgrows_its_memory_keeps_its_numbering() {
    let texts: Vec<String> =
        (0..4000).map(|n| (0..100).map(|word| format!("p{n}w{word} ")).collect()).collect();
    let index = stored(&texts.iter().map(String::as_str).collect::<Vec<_>>());
    assert_eq!(
        bm25(&[&index], "p3999w7 p0w0").unwrap()[0].iter().map(|hit| hit.0).collect::<Vec<_>>(),
        [0, 3999]
    );
}
